"""A user's own model: a Python function, or a program that reads and writes NetCDF files."""
