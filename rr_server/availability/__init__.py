"""Moved to `history`."""
