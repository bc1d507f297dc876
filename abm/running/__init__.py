"""Running many simulations: jobs, the executor, and the folder that they write into."""
