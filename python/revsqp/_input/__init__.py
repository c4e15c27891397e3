"""What users pass in: numbers, constraints, warm starts, compiled functions and workers."""
