"""The run directory: where its files lie, and how they are written, checked and locked."""
