"""Gather what a map is checked against: steady points, and visits that it had to predict."""
