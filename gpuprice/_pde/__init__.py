"""Obstacle problems and their solution. Nothing here knows of options."""
