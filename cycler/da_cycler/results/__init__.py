"""A run's results for Python: `open_run`, and the table of scores."""
