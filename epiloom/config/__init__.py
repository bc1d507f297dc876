"""A study file as checked, immutable data. Nothing here reads a table or runs a model."""
