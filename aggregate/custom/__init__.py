"""Users' own models of regions, written as flows between compartments."""
