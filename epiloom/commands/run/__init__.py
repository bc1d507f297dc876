"""`epiloom run`: every replicate of every scenario."""
