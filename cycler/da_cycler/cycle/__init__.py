"""The plan of a run, and its steps: forecast, observe, analyse, balance and score."""
