"""What a training loop needs, with or without the lab. Private: import from ``fhtorch``."""
