"""`epiloom optimize`: the search for the cheapest plan, and its report."""
