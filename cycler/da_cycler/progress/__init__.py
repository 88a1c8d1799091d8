"""What a run has done and has left to do: starting it, recovering it and pruning it."""
