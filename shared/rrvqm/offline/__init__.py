"""Comparing two recordings. It runs the agents' and the server's code in one process."""
