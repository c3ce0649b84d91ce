"""Log files: reading them, and learning a map from them."""
