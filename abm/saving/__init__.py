"""A model in mid-run as a file, and its study with it."""
