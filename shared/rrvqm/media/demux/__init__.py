"""Opening an input of any kind, and reading the packets of its video."""
