"""What earlier releases offered, kept working. Private: import from ``fhtorch``."""
