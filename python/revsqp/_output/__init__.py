"""What comes out: the result, the ways to show it, and the monitoring of a solve."""
