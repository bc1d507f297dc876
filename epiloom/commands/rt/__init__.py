"""`epiloom rt`: the reproduction number from reported or simulated cases."""
