"""Reported cases: reading their tables, and adding them up for a place or by region."""
