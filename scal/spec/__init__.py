"""The validated, immutable description of a model and its data. Nothing here imports JAX."""
