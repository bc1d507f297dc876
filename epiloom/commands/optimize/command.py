"""Find the cheapest plan of measures."""

from epiloom.commands.analyses.command import analyse_by_model
from epiloom.commands.analyses.result import PlanResult
from epiloom.execution.runner import CommandOptions
from epiloom.simulation.study import PreparedStudy


def optimize(study: PreparedStudy, scenario: str | None, options: CommandOptions) -> PlanResult:
    """Return the plan that the study's model finds, with the settings of a scenario."""
    return analyse_by_model(study, "optimize", scenario, options)
