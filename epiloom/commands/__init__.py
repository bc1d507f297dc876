"""A folder for each command, with its work, its result and its report."""
