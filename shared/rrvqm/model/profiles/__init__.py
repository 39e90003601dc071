"""How each profile packs a slice's features into bytes, and compares two such slices."""
