"""O-RAN's block floating point, and its frames. Private: import from ``fhtorch``."""
