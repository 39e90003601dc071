"""Two recordings through the live machinery, in one process and as fast as it can."""
