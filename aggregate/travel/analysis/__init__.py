"""The staged fit and the elasticities, and their reports."""
