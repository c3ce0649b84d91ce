"""Learning from stored data: replay and tuning."""
