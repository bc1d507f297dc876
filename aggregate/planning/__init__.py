"""A network of districts and the cheapest plan of measures, after Baude and Kimms 2023."""
