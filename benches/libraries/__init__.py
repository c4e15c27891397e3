"""Other projects' own tests, with SciPy's SLSQP and then with revsqp in its place."""
