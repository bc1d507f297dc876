"""Carry out the analyses that models bring with them, and keep their results."""
