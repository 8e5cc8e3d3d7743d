"""Revalues a portfolio into a folder, a chunk at a time."""
