"""Lining a receiver up with its source in time, position and levels."""
