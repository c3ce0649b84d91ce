"""A text log that is followed as it grows."""
