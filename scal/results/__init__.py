"""What a fit or a posterior holds. Nothing here imports JAX, so saved runs open quickly."""
