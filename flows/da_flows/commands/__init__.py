"""One module per command of `cycler`, imported only when the command runs."""
