"""From what a PLC or a log offers, and what the user answers, to a configuration."""
