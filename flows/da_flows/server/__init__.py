"""Starting a Prefect server, or finding the one that is there."""
