"""The Prefect flows and their tasks, and the deployments that offer them."""
