"""Long-lived processes that carry out the tasks' work. They never import Prefect."""
