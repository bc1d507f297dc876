"""What reports are made of, so that a model can draw its own sections."""
