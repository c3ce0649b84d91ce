"""Every frame and command of a rig, on disk."""
