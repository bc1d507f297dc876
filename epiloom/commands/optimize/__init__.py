"""`epiloom optimize`: the cheapest plan of measures."""
