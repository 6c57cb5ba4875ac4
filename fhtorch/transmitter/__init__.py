"""What the users send. Private: import from ``fhtorch``."""
