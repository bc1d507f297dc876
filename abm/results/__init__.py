"""What an experiment yields: its tables, their summary, and the manifest."""
