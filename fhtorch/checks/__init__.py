"""Checks that a researcher can run on a part or a link. Private: import from ``fhtorch``."""
