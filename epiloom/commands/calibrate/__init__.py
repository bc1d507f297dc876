"""`epiloom calibrate`: parameters fitted to reported cases."""
