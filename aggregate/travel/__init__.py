"""A country and the infections that its travellers bring home, after Schäfer et al. 2022."""
