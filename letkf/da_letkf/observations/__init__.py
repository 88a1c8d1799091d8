"""Reading observations, checking them, and setting them against the ensemble."""
