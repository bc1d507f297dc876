"""`[people.hospitals]`: stages for hospital, intensive care and death, by age."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from abm.disease import Stage
from abm_core.bundled import bundled
from abm_core.errors import quote, suggest
from abm_core.settings import Settings, Share
from abm_core.spans import Span
from populations.ages import by_age

_Shares = Annotated[Any, by_age(Share)]
_Days = Annotated[float, Field(ge=0.05, le=1e6)]


def _as_in_the_counties(key: str) -> dict[str, float]:
    ranges = bundled("commuting")["parameters"][key]
    return {age: round(Span.of(written).at(0.5), 6) for age, written in ranges.items()}


class HospitalSettings(Settings):
    """Who gets worse, and for how long. Each share is of those in the stage before."""

    after: str = "symptomatic"
    hospital_share: _Shares = _as_in_the_counties("hospital_share")
    intensive_share: _Shares = _as_in_the_counties("intensive_share")
    death_share: _Shares = _as_in_the_counties("death_share")
    hospital_days: _Days = 8
    intensive_days: _Days = 14

    def added_to(self, stages: Mapping[str, Stage]) -> dict[str, Stage]:
        """Return the stages with these. Survivors go on as they would have without them."""
        ill = stages.get(self.after)
        if ill is None or ill.next is None:
            hint = suggest(self.after, [name for name, stage in stages.items() if stage.next])
            raise ValueError(f"hospitals.after is {quote(self.after)}, no stage that ends. {hint}")

        def stay(days: float, worse: str, share: Any) -> Stage:
            return Stage(
                away=True,
                severe=True,
                distribution="gamma",
                mean_days=days,
                sd_days=days / 2,
                branches={worse: share},
                next=ill.next,
            )

        added = {
            "hospital": stay(self.hospital_days, "intensive_care", self.intensive_share),
            "intensive_care": stay(self.intensive_days, "dead", self.death_share),
            "dead": Stage(away=True, severe=True),
        }
        for name in added.keys() & stages.keys():
            raise ValueError(f"`hospitals` adds a stage {name}. Rename yours, or drop `hospitals`.")
        values = ill.model_dump() | {"branches": ill.branches | {"hospital": self.hospital_share}}
        return {**stages, self.after: Stage.model_validate(values), **added}
