"""Why there is no feasible point."""
