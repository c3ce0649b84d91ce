"""What the rig did, as one table, and the regression that makes a map of it."""
