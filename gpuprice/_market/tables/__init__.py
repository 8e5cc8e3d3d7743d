"""Chains of quotes, and fitted markets, as tables and files."""
