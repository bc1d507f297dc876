"""A study's `[sensitivity]` section, checked against its parameters."""

from typing import NamedTuple

from abm_core.errors import InputError, quote
from abm_core.fitting.elasticity import FiniteDifferences
from abm_core.limits import MAX_POINTS
from abm_core.report.words import counted
from epiloom.inference.parameters import Parameter, describe_ranges, read_parameters
from epiloom.simulation.study import PreparedStudy

_DEFAULT_SAMPLES = {"sweep": 5, "morris": 20, "sobol": 256, "elasticity": 3}
_METHOD_NAMES = {
    "sweep": "one at a time",
    "morris": "Morris's method",
    "sobol": "Sobol's method",
    "elasticity": "elasticities at the study's own values",
}


class SensitivityPlan(NamedTuple):
    """What a sensitivity analysis will do.

    Attributes:
        samples: The values a parameter of a sweep, Morris's trajectories, or Sobol's base points.
        base_values: For elasticities, the study's values of the parameters, by key.
        differences: For elasticities, the steps around those values.
    """

    method: str
    scenario: str
    parameters: list[Parameter]
    samples: int
    replicates: range
    base_values: dict[str, float]
    differences: FiniteDifferences | None


def plan_sensitivity(study: PreparedStudy, scenario: str | None = None) -> SensitivityPlan:
    """Return the plan. If `[sensitivity]` lists no parameters, it takes the calibration's."""
    settings, where = study.settings.sensitivity, f"{study.origin}: sensitivity"
    ranges = settings.parameters or study.settings.calibration.parameters
    if not ranges:
        raise InputError(
            f"{where} has nothing to vary. Add [sensitivity.parameters] with lines such as "
            '"people.places.work.size" = [5, 20].'
        )
    scenario = scenario or settings.scenario or study.settings.baseline
    parameters = read_parameters(study, ranges, scenario, f"{where}.parameters")
    samples = settings.samples or _DEFAULT_SAMPLES[settings.method]
    if settings.method == "sobol" and samples.bit_count() != 1:
        raise InputError(
            f"{where}.samples is {samples}. Sobol's method needs a power of two, such as "
            f"{2 ** samples.bit_length()}."
        )
    if samples * (len(parameters) + 2) > MAX_POINTS:
        raise InputError(f"{where}.samples would give more than {MAX_POINTS:,} points. Lower it.")
    replicates = range(settings.replicates or study.settings.replicates)
    base = {
        p.key: _base_value(study, p, where) for p in parameters if settings.method == "elasticity"
    }

    def is_allowed(key: str, factor: float) -> bool:
        try:
            study.at({key: base[key] * factor}).scenario(scenario)
        except InputError:
            return False
        return True

    differences = FiniteDifferences(list(base), is_allowed) if base else None
    return SensitivityPlan(
        settings.method, scenario, parameters, samples, replicates, base, differences
    )


def _base_value(study: PreparedStudy, parameter: Parameter, where: str) -> float:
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
    base = ", ".join(f"{key} at {value:g}" for key, value in plan.base_values.items())
    values = base or describe_ranges(plan.parameters)
    return {
        "Sensitivity": f"{values}; {_METHOD_NAMES[plan.method]}, each point "
        f"with {counted(len(plan.replicates), 'replicate')} of {plan.scenario}"
    }
