"""What an agent takes from frames: signatures, probes, borders and slices."""
