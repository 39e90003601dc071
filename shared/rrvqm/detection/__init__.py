"""Faults that the model cannot see, such as a freeze, black or the wrong programme."""
