"""What an analysis tells its user: the words of a dry run, and the page with its pictures."""
