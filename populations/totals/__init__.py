"""Known totals of people and households, in the shapes in which they are published."""
