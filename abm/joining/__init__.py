"""What passes between a study's models: commuters in a hybrid, and imported infections."""
