"""A study's `[calibration]` section, checked against its parameters and observations."""

from typing import NamedTuple

import numpy as np

from abm_core.errors import InputError
from abm_core.report.words import counted
from epiloom.inference.observations import Target, load_target
from epiloom.inference.parameters import Parameter, describe_ranges, read_parameters
from epiloom.simulation.study import PreparedStudy


class CalibrationPlan(NamedTuple):
    """What a calibration will do.

    Attributes:
        scenario: The scenario that was observed.
        parameters: The parameters to fit.
        target: The reported cases.
        replicates: The replicates that run at every point.
        fresh_replicates: Other replicates, on which the best point is scored again.
        fitted: The reports that enter the loss.
        held_out: The later reports, if any are held out.
    """

    scenario: str
    parameters: list[Parameter]
    target: Target
    replicates: range
    fresh_replicates: range
    fitted: slice
    held_out: slice | None

    @property
    def reports_fitted(self) -> int:
        """How many reports enter the loss."""
        return int(np.count_nonzero(~self.target.is_gap[self.fitted]))


def plan_calibration(study: PreparedStudy) -> CalibrationPlan:
    """Return the plan of a study's calibration, or raise an error that says what it lacks."""
    settings, where = study.settings.calibration, f"{study.origin}: calibration"
    target = load_target(study)
    if target is None:
        raise InputError(f'{where} has nothing to fit to. Add observed = "cases.csv".')
    if not settings.parameters:
        raise InputError(
            f"{where} has nothing to fit. Add [calibration.parameters] with lines such as "
            '"people.infection_probability" = [0.03, 0.08].'
        )
    scenario = settings.scenario or study.settings.baseline
    parameters = read_parameters(study, settings.parameters, scenario, f"{where}.parameters")
    for parameter in parameters:
        _refuse_change_of_target(study, parameter, target, f"{where}.parameters")

    count = len(target.dates)
    if settings.hold_out_from:
        count = int(np.searchsorted(target.dates, np.datetime64(settings.hold_out_from)))
        if count == len(target.dates):
            raise InputError(f"{where}.hold_out_from is after the last report, {target.dates[-1]}.")
    if count < (1 if settings.loss == "rmse" else 2) or target.days[count - 1] == 0:
        raise InputError(
            f"{where} has too few reports to fit after the start. Add some, or hold out fewer."
        )
    replicates = settings.replicates or study.settings.replicates
    return CalibrationPlan(
        scenario,
        parameters,
        target,
        range(replicates),
        range(replicates, replicates + settings.fresh_replicates),
        slice(count),
        slice(count, None) if settings.hold_out_from else None,
    )


def _refuse_change_of_target(
    study: PreparedStudy, parameter: Parameter, target: Target, where: str
) -> None:
    """Refuse a parameter that changes the target, since its losses would not be comparable."""
    for end in (0, 1):
        try:
            moved = load_target(study.at({parameter.key: parameter.at(end)})) or target
        except InputError:  # such points will be marked as failed
            continue
        if not np.isclose(moved.inhabitants, target.inhabitants):
            how = "the inhabitants by which the reported cases are divided"
        elif not np.allclose(moved.cases, target.cases):
            how = "the earlier cases to which the daily reports are added"
        else:
            continue
        raise InputError(
            f"{where}: {parameter.key} cannot be fitted, as it changes {how}. Set it to its known "
            "value, and remove its range."
        )


def describe_calibration(study: PreparedStudy) -> dict[str, str]:
    """Say what a calibration would do, if the study has one."""
    settings = study.settings.calibration
    if not settings.parameters:
        return {}
    plan, points = plan_calibration(study), counted(settings.samples, "point")
    method = f"{counted(settings.rounds, 'Latin hypercube')} of {points}"
    if settings.method == "sceua":
        method = f"SCE-UA with at most {points}"
    if settings.method == "metropolis":
        method = f"{settings.chains} Metropolis chains of {points}"
    return {
        "Calibration": f"{describe_ranges(plan.parameters)}; {method}, each with "
        f"{counted(len(plan.replicates), 'replicate')} of {plan.scenario}"
        + (f"; reports from {settings.hold_out_from} held out" if plan.held_out else "")
    }
