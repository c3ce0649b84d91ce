"""What makes frames of a live rig, and the rig time that they share."""
