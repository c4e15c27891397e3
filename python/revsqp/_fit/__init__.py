"""Robust losses, and `curve_fit` with what can be asked of it afterwards."""
