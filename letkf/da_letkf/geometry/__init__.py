"""Where points are: axes, surfaces, levels and masks, the fields on them, and interpolation."""
