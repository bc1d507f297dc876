"""A study's `[sensitivity]` section, checked against its parameters."""

from typing import NamedTuple

from abm_core.errors import InputError, quote
from abm_core.fitting.elasticity import Differences
from abm_core.limits import MAX_POINTS
from abm_core.report.words import counted
from epiloom.inference.parameters import Parameter, describe_ranges, read_parameters
from epiloom.simulation.study import PreparedStudy

_USUAL_SAMPLES = {"sweep": 5, "morris": 20, "sobol": 256, "elasticity": 3}
_IN_WORDS = {
    "sweep": "one at a time",
    "morris": "Morris's method",
    "sobol": "Sobol's method",
    "elasticity": "elasticities at the study's own values",
}


class Plan(NamedTuple):
    """What an analysis will do.

    Attributes:
        samples: Values a parameter for a sweep, trajectories for Morris, base points for Sobol.
        own: For elasticities, the study's own values by key.
        differences: For elasticities, the steps around those.
    """

    method: str
    scenario: str
    parameters: list[Parameter]
    samples: int
    replicates: range
    own: dict[str, float]
    differences: Differences | None


def plan_sensitivity(study: PreparedStudy, scenario: str | None = None) -> Plan:
    """Return the plan. Without parameters of its own it takes those of the calibration."""
    settings, where = study.settings.sensitivity, f"{study.origin}: sensitivity"
    ranges = settings.parameters or study.settings.calibration.parameters
    if not ranges:
        raise InputError(
            f"{where} has nothing to vary. Add [sensitivity.parameters] with lines such as "
            '"people.places.work.size" = [5, 20].'
        )
    scenario = scenario or settings.scenario or study.settings.baseline
    parameters = read_parameters(study, ranges, scenario, f"{where}.parameters")
    samples = settings.samples or _USUAL_SAMPLES[settings.method]
    if settings.method == "sobol" and samples.bit_count() != 1:
        raise InputError(
            f"{where}.samples is {samples}. Sobol's method needs a power of two, such as "
            f"{2 ** samples.bit_length()}."
        )
    if samples * (len(parameters) + 2) > MAX_POINTS:
        raise InputError(f"{where}.samples would give more than {MAX_POINTS:,} points. Lower it.")
    replicates = range(settings.replicates or study.settings.replicates)
    own = {
        p.key: _own_value(study, p, where) for p in parameters if settings.method == "elasticity"
    }

    def is_allowed(key: str, factor: float) -> bool:
        try:
            study.at({key: own[key] * factor}).scenario(scenario)
        except InputError:
            return False
        return True

    differences = Differences(list(own), is_allowed) if own else None
    return Plan(settings.method, scenario, parameters, samples, replicates, own, differences)


def _own_value(study: PreparedStudy, parameter: Parameter, where: str) -> float:
    value = study.get(key := parameter.key)
    value = value[0] if isinstance(value, tuple) else value
    if not isinstance(value, float | int) or (
        parameter.scale == "integer" and isinstance(value, int)
    ):
        raise InputError(
            f"{where}: an elasticity needs a number that can move a little, and {key} is "
            f"{quote(value)}. Choose another method, or give it one value that need not be whole."
        )
    return float(value)


def describe_sensitivity(study: PreparedStudy, always: bool = False) -> dict[str, str]:
    """Say what an analysis would do, if the study has one."""
    if not (always or study.settings.sensitivity.parameters):
        return {}
    plan = plan_sensitivity(study)
    own = ", ".join(f"{key} at {value:g}" for key, value in plan.own.items())
    values = own or describe_ranges(plan.parameters)
    return {
        "Sensitivity": f"{values}; {_IN_WORDS[plan.method]}, each point "
        f"with {counted(len(plan.replicates), 'replicate')} of {plan.scenario}"
    }
