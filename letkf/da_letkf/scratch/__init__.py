"""Fields that are too large for memory: their files, and who works through them."""
