"""Contracts with a second factor: a stochastic variance, or another asset."""
