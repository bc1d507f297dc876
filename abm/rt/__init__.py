"""`epiloom rt`: the reproduction number through time, from case counts."""
