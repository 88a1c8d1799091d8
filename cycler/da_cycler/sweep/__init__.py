"""A grid of experiments, and the comparison of any set of runs."""
