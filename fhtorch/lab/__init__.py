"""Experiments: all that knows Hydra, Lightning or Matplotlib. Private: use the command."""
