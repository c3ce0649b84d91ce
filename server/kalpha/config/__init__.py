"""The TOML configuration: its schema, its units, and messages for its mistakes."""
