"""Ranking parameters by their influence on the outcome."""
