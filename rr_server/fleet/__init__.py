"""The state of every source and receiver: its record, who may write it, and the list of all."""
