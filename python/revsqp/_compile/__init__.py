"""Tracing NumPy functions into a graph."""
