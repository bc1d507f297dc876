"""`epiloom population`: one population, written out and looked at from every side."""
