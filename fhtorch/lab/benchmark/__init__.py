"""Speed beside the fastest peers, and time and memory against size."""
