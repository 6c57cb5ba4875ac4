"""What is scored: closed forms, simulated symbols and rates. Private: import from ``fhtorch``."""
