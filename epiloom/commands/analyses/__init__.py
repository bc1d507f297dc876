"""The analyses that models bring with them, and their results."""
