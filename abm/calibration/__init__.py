"""Comparing simulations with observed cases."""
