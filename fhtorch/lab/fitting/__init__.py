"""Training and searching a design's parameters."""
