"""`epiloom validate`: what the people model does, measured and set beside published ranges."""
