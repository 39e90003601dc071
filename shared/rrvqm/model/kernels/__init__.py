"""The compiled inner loops of the model. `rrvqm.model.plain` is their specification."""
