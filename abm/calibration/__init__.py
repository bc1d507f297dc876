"""Fitting parameters to reported cases."""
