"""Refrigerants and their properties."""
