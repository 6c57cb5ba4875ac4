"""Adapters for parts that must be tried, and the paths that stored files name. Private."""
