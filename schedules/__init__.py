"""When things happen: activities and daily plans, and timetables and triggers for levers."""

__all__: list[str] = []
