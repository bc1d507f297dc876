"""`epiloom check`: what was understood of a study, without running it."""
