"""When things happen: activities and daily plans, and the timetables that move levers."""

__all__: list[str] = []
