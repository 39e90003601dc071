"""What receivers showed in the past: their scores, and their availability."""
