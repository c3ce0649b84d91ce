"""What was learned: the map, its file, and the PLC's coefficients."""
