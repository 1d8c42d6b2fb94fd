"""Derivatives of the weights. The layers `torch` and `jax` load only when they are imported."""
