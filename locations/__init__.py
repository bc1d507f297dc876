"""Where people meet: kinds of place, their rooms, and who belongs to which."""

__all__: list[str] = []
