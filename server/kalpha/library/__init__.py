"""The Python interface, and what it shares with the commands `replay` and `predict`."""
