"""Readers of users' files. They unpickle nothing and guess nothing."""
