"""Propose a configuration for a rig, and check one against the rig that it describes."""
