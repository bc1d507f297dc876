"""`epiloom population`: the synthetic population, with a report on how it lives."""
