"""What a run has done and has left to do: starting it, mending it and pruning it."""
