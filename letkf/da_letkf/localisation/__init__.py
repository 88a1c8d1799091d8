"""Which observations reach which grid points, and with what weight."""
