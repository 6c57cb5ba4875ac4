"""The terminal, figures and TensorBoard."""
