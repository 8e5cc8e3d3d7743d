"""Flat markets on a mesh that many strikes share, or on a grid that the user has fixed."""
