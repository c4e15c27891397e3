"""The options: their table, their text and files, and SciPy's names for them."""
