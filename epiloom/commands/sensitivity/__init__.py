"""`epiloom sensitivity`: parameters ranked by their influence on the outcome."""
