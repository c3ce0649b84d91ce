"""Log files: reading them, learning a map from them, and tuning on them."""
