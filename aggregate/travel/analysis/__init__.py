"""The travel model's own `calibrate` and `sensitivity`, each with its report."""
