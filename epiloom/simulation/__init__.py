"""One run: a study with its inputs read, the model built from it, saving and branching."""
