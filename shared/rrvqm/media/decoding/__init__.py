"""Turning video packets into timed, planar Y'CbCr frames."""
