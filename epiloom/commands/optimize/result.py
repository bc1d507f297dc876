"""The result of an optimisation."""

from typing import Any

from epiloom.commands.model_analysis import ModelAnalysisResult
from epiloom.commands.result import ResultWithStudy


class PlanResult(ModelAnalysisResult, ResultWithStudy, command="optimize", of_model=True):
    """The cheapest plan of measures that was found, as `Study.optimize` returns it.

    `summary` has the `cost`, `measures_cost`, `deaths` and `most_daily_deaths` of the plan, of no
    measures and of all measures. `plot` draws the plan as a calendar, and `study` replays it.

    Example:
        >>> result = epiloom.Study.example("ruhr-plan").optimize()
        >>> round(result.cost), round(result.deaths)
        (175358055, 2567)
        >>> result.summary()["plan"].tolist()
        ['plan', 'no measures', 'all measures']
    """

    answer_file = "plan.json"

    @property
    def plan(self) -> dict[str, Any]:
        """The contents of `plan.json`: costs, deaths, and whether the plan is proven `optimal`."""
        return self.manifest["findings"]

    @property
    def cost(self) -> float:
        """The cost of measures and infections over all days, in the currency of the study."""
        return self.plan["cost"]

    @property
    def deaths(self) -> float:
        """The people who die under the plan, up to the day after the study's last."""
        return self.plan["deaths"]
