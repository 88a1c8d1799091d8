"""What `cycler serve` offers in the UI: the deployments, their forms and their schedules."""
