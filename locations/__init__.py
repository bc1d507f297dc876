"""Where people meet: places and rooms, contact matrices, commuters and regions' outlines."""

__all__: list[str] = []
