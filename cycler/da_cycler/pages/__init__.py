"""The pages of a runs folder, as `cycler serve` shows them: the list, and each report so far."""
