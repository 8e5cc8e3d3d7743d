"""Prices a book in many scenarios, from solves that they share."""
