"""Statistics for any model whose likelihood can be worked out at many points at once."""
