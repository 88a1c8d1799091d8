"""Starting a Prefect server or finding one; who may use ours, and the reports that it serves."""
