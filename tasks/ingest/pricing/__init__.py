"""What pricing reads beside the triangles: rate changes, and cover and claims with their attributes."""
