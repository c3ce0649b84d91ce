"""A rig's process, and the messages that pass between it and the service."""
