"""The layer for population agents: compartmental models of whole regions, a subpackage each."""

__all__: list[str] = []
