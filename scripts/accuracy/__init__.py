"""What the accuracy benchmarks share."""
