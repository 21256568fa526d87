"""From typed rows to each line's triangles and premium."""
