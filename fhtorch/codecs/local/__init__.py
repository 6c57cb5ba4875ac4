"""Combining at the APs, so that the central unit needs no channel but its statistics."""
