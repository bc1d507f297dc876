"""Find the cheapest plan of measures."""

from epiloom.commands.model_analysis import run_model_analysis
from epiloom.commands.optimize.result import PlanResult
from epiloom.execution.runner import CommandOptions
from epiloom.simulation.study import PreparedStudy


def optimize(study: PreparedStudy, scenario: str | None, options: CommandOptions) -> PlanResult:
    """Return the plan that the study's model finds, with the settings of a scenario."""
    return run_model_analysis(study, "optimize", scenario, options, PlanResult)
