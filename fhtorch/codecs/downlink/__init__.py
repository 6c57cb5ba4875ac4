"""Codecs from the central unit to the APs."""
