"""The mathematics: the transform, the tapers and relaxation. It knows only arrays."""
