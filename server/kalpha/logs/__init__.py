"""Read log files into channels, and channels into frames."""
