"""The levers of one run: the planned values, tightened by triggers and agents."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from abm_core.levers import LeverValues
from schedules.catalogue import families_first, read_value
from schedules.timeline import Timeline


class LeverBoard:
    """Combines a timeline with measures decided during the run. The stricter value holds.

    Attributes:
        imposed: The values imposed during the run, by owner, lever and region. An owner is the
            trigger, agent or name that imposed them.
    """

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self.catalogue = timeline.catalogue
        self.imposed: dict[Hashable, dict[str, np.ndarray]] = {}
        self._planned: LeverValues | None = None
        self._in_force = timeline.values[0]

    def impose(
        self, owner: Hashable, levers: Mapping[str, str | float], regions: Iterable[str] = ("all",)
    ) -> None:
        """Tighten some levers until `lift`. In the regions named, they replace the owner's last."""
        applies = self.catalogue.mask(regions, "impose")
        imposed = dict(self.imposed.get(owner, {}))
        for name, written in families_first(levers):
            lever = self.catalogue.lever(name, "impose")
            value = read_value(lever, written, f"impose, {name}")
            for member in self.catalogue.members(lever):
                imposed[member] = np.where(applies, value, imposed.get(member, lever.normal))
        self.tighten(owner, imposed)

    def tighten(self, owner: Hashable, levers: dict[str, np.ndarray]) -> None:
        """Replace everything that an owner has imposed with these values, by lever and region."""
        self.imposed[owner] = levers
        self._planned = None

    def lift(self, owner: Hashable) -> None:
        """Remove the values that an owner has imposed, if any."""
        if self.imposed.pop(owner, None) is not None:
            self._planned = None

    def check(self) -> None:
        """Raise a `ValueError` if an imposed lever is not in the study, as after branching."""
        for name in (name for levers in self.imposed.values() for name in levers):
            if name not in self.catalogue.levers:
                raise ValueError(f"nothing reads the lever {name}, which is imposed")

    def values_at(self, hour: int) -> LeverValues:
        """Return the levers in force, as the same object for as long as they do not change."""
        planned = self._timeline.values_at(hour)
        if planned is not self._planned:
            self._planned = planned
            self._in_force = self._combine(planned) if self.imposed else planned
        return self._in_force

    def next_change(self, hour: int) -> int:
        """Return the hour of the first planned change after `hour`, or the end of the study."""
        return self._timeline.next_change(hour)

    def _combine(self, planned: LeverValues) -> LeverValues:
        values = dict(planned.by_name)
        for imposed in self.imposed.values():
            for name, value in imposed.items():
                values[name] = self.catalogue.levers[name].stricter(values[name], value)
        before = self._in_force.by_name
        for name, new in values.items():
            if new is not before[name] and new.tobytes() != before[name].tobytes():
                return LeverValues(planned.regions, values)
        return self._in_force
