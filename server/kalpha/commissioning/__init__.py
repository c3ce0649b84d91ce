"""Check a configuration against the rig that it describes."""
