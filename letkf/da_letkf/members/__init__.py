"""Reading an ensemble's files, and writing their analysed copies."""
