"""What is asked after a solve: how the answer moves, and how sure it is."""
