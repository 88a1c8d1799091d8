"""Where points are: axes, the fields on them, interpolation and neighbours."""
