"""The front for JAX."""
