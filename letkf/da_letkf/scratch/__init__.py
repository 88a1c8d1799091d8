"""Keeping fields that are too large for memory on the disk, and working on them in parallel."""
