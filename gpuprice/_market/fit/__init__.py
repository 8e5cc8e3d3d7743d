"""Fits forwards and a surface without arbitrage to the quotes of one underlying."""
