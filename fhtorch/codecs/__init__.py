"""The codecs, each written only against the wire. Private: import from ``fhtorch``."""
