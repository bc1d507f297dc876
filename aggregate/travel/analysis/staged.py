"""`epiloom calibrate` for travel: every destination, then the home as models A, B and C."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from abm_core.analysis import Analysis, AnalysisContext, Findings, Frames, ShareOut
from abm_core.draws import make_key
from abm_core.errors import InputError, listed
from abm_core.fitting.curvature import criteria, hessian_intervals, is_on_a_bound
from abm_core.fitting.diagnostics import describe_draws, not_converged
from abm_core.fitting.misses import MISSES
from aggregate.travel.analysis.courses import home_courses, misses_of
from aggregate.travel.analysis.fitting import Fit, Posterior, sample
from aggregate.travel.blueprint import TravelBlueprint
from aggregate.travel.destinations import PARAMETERS
from aggregate.travel.kernel import DETECTION, FATALITY, RATES, Alike, Country
from aggregate.travel.world import HOME, reported

FIT_FORMAT = 1
MODELS = ("A", "B", "C")

_FEWEST_DAYS = 14
_IN_A_GROUP = 14  # destinations whose chains step together, which spreads the cost of Python
_DETECTIONS_TRIED = (0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0)


def make_fit(blueprint: TravelBlueprint, countries: Mapping[int, Country], model: str = "A") -> Fit:
    """Return the fit of the home, or of some destinations, each given by its number.

    Model A has a transmission for each period and no travel. B and C have one transmission.
    """
    calendar, settings, reports = blueprint.world.calendar, blueprint.settings, blueprint.reports
    index, country = next(iter(countries.items()))
    last = min(
        pd.Timestamp(settings.fit_until or calendar.dates[-1]),
        calendar.dates[-1],
        reports.confirmed.index[-1],
    )
    dates = pd.date_range(calendar.history_dates(index)[-1], last)
    if len(dates) <= _FEWEST_DAYS:
        raise InputError(
            f"travel: a fit needs {_FEWEST_DAYS} days of reports after travel begins, and they end "
            f"on {last:%Y-%m-%d}. Check `fit_until` and the study's dates."
        )
    totals = [counts.loc[dates, list(countries)] for counts in (reports.confirmed, reports.deaths)]
    observed, days = np.diff(np.transpose(totals, (2, 0, 1))), len(dates) - 1
    parameters = calendar.parameters[index].copy()
    transmissions = range(RATES, RATES + calendar.periods)
    risks = range(transmissions.stop, len(parameters))

    def each(places: range, in_use: np.ndarray) -> dict[str, Sequence[int]]:
        """Free those that the reports see. The others follow the nearest of them."""
        seen = np.unique(in_use)
        nearest = seen[np.abs(np.subtract.outer(places, seen)).argmin(axis=1)]
        return {
            calendar.names[at]: np.array(places)[nearest == at].tolist()
            for at in np.unique(nearest)
        }

    free: dict[str, Sequence[int]] = {"transmission": transmissions, "traveller_risk": risks}
    if model == "A":
        free, parameters[risks] = each(transmissions, country.transmission_at[:days]), 0
    elif model == "C":
        has_travel = calendar.abroad[:, :days].any(axis=0)
        free = {"transmission": transmissions} | each(risks, country.risk_at[:days][has_travel])
    fixed = (
        settings.hold if index == HOME else ("detection",) * bool(settings.destination_detection)
    )
    free |= {name: [calendar.names.index(name)] for name in PARAMETERS if name not in fixed}
    return Fit(
        Alike.of(*countries.values()), parameters, free, observed, settings.noise == "estimated"
    )


def fit_destinations(context: AnalysisContext, group: int) -> Frames:
    """Return some destinations' rows of parameters, and what the chains say of each free one."""
    blueprint = context.blueprint
    numbers = range(1, len(blueprint.regions))[group * _IN_A_GROUP :][:_IN_A_GROUP]
    fit, posteriors = _sample(
        context, {index: blueprint.world.countries[index] for index in numbers}, "A"
    )
    best = np.array([posterior.best for posterior in posteriors])
    described, which = [], np.arange(len(best))
    cases = reported(fit.countries, fit.rows(best), which, fit.days)[:, 0]
    is_poor = [bool(misses_of(cases[at], fit.observed[at, 0], fit.days)) for at in which]
    for index, posterior, loss, poor_fit in zip(
        numbers, posteriors, fit.loss(best, which), is_poor, strict=True
    ):
        names = {
            "country": blueprint.regions[index],
            "parameter": fit.names,
            "best": posterior.best,
        }
        described.append(
            pd.DataFrame(names)
            .join(describe_draws(posterior.draws))
            .assign(loss=loss, poor_fit=poor_fit)
        )
    parameters = pd.DataFrame(fit.rows(best), columns=blueprint.world.calendar.names)
    return {"parameters": parameters, "rows": pd.concat(described)}


def _sample(
    context: AnalysisContext, countries: Mapping[int, Country], model: str
) -> tuple[Fit, list[Posterior]]:
    fit, names = (
        make_fit(context.blueprint, countries, model),
        [context.blueprint.regions[i] for i in countries],
    )
    posteriors = sample(
        fit, context.steps, context.chains, [make_key(context.key, name, model) for name in names]
    )
    for which, (name, posterior) in enumerate(zip(names, posteriors, strict=True)):
        if np.isnan(fit.loss(posterior.best[None], which)[0]):
            raise InputError(
                f"travel: {name} cannot be fitted, as a state falls below 0 at all values that "
                "were tried. Check its inhabitants against its reports."
            )
    return fit, posteriors


def calibrate(context: AnalysisContext, share_out: ShareOut) -> Findings:
    """Do the article's whole analysis."""
    blueprint: TravelBlueprint = context.blueprint
    settings, calendar = blueprint.settings, blueprint.world.calendar
    count = len(blueprint.regions) - 1
    days = make_fit(blueprint, {HOME: blueprint.world.countries[HOME]}).days
    if not calendar.abroad[:, :days].any():
        raise InputError(
            f"travel: nobody travels up to {calendar.dates[days - 1]:%Y-%m-%d}, where the fit "
            "ends, so the reports say nothing of the risk. Check `fit_until` and the months."
        )
    parts = share_out("Fitting the destinations", fit_destinations, -(-count // _IN_A_GROUP))
    destinations = pd.concat([part["rows"] for part in parts], ignore_index=True)
    parameters = np.vstack([calendar.parameters[HOME], *(part["parameters"] for part in parts)])
    home = blueprint.world.home_with_travel(parameters)
    if not np.isfinite(home.pressure).all():
        raise InputError(
            "travel: a destination's fit falls below 0 after `fit_until`. End the study earlier."
        )
    sampled = {model: _sample(context, {HOME: home}, model) for model in MODELS}
    fits = {model: (fit, posterior) for model, (fit, (posterior,)) in sampled.items()}

    estimates = pd.concat(
        [_estimates(model, *both) for model, both in fits.items()], ignore_index=True
    )
    courses = {model: home_courses(blueprint, *both) for model, both in fits.items()}
    scores = {model: _scores(*both) | courses[model][1] for model, both in fits.items()}
    summary = pd.DataFrame({"model": model} | row for model, row in scores.items())
    summary = summary.astype(dict.fromkeys(courses["A"][1], float))
    misses = {model: _home_misses(table, days) for model, (table, _) in courses.items()}
    fit, posterior = fits[settings.model]
    chosen = _as_settings(blueprint, fit.rows(posterior.best[None])[0], settings.model)
    warnings = [
        *_on_misses(misses, settings.model, destinations),
        *_on_idle_parameters(fits),
        *_warnings(blueprint, estimates, destinations),
    ]
    facts = {
        "format": FIT_FORMAT,
        "model": settings.model,
        "parameters": chosen,
        "loss": float(fit.loss(posterior.best[None])[0]),
        "loss_name": "J",
        "fitted_until": f"{calendar.dates[fit.days - 1]:%Y-%m-%d}",
        "models": {
            model: scores[model]
            | {"parameters": dict(zip(own.names, found.best.tolist(), strict=True))}
            | {"bad_misses": misses[model]}
            for model, (own, found) in fits.items()
        },
        "warnings": warnings,
    }
    tables = {
        "summary": summary,
        "estimates": estimates,
        "destinations": destinations,
        "samples": pd.concat(
            [p.frame(f.names).assign(model=m) for m, (f, p) in fits.items()], ignore_index=True
        ),
        "courses": pd.concat(
            [table.assign(model=m) for m, (table, _) in courses.items()], ignore_index=True
        ),
        "detection": _risk_by_detection(blueprint, parameters, fits["B"][1].best),
    }
    changes = chosen | {"travel.destinations": _destinations_table(blueprint, parameters)}
    topics = {
        "Fit": f"least squares, then {context.chains} chains of {context.steps:,} Metropolis "
        f"steps for each of {count + len(fits)} fits, with {settings.noise} noise"
    }
    return Findings(facts, tables, changes, topics, warnings, blueprint.on_guesses())


ANALYSIS = Analysis(
    calibrate,
    "aggregate.travel.analysis.fit_report",
    "what travel did",
    ("destinations.csv", "study.toml"),
)


def _estimates(model: str, fit: Fit, posterior: Posterior) -> pd.DataFrame:
    rows = describe_draws(posterior.draws)
    on_bound = is_on_a_bound(fit.units(posterior.best), fit.units(posterior.draws).std(axis=(0, 1)))
    steps = np.minimum(0.1 * rows["sd"].to_numpy(), 1e-3 * posterior.best) * ~on_bound
    intervals = hessian_intervals(fit.log_likelihood, posterior.best, steps).assign(
        on_a_bound=on_bound
    )
    names = pd.DataFrame({"model": model, "parameter": fit.names, "best": posterior.best})
    return pd.concat([names, rows, intervals], axis=1)


def _scores(fit: Fit, posterior: Posterior) -> dict[str, Any]:
    best = posterior.best[None]
    scores = criteria(float(fit.log_likelihood(best)[0]), best.size, fit.days)
    return {"loss": float(fit.loss(best)[0]), "free": best.size, **scores}


def _as_settings(blueprint: TravelBlueprint, row: np.ndarray, model: str) -> dict[str, Any]:
    """Return the home's parameters by their keys in a study."""
    calendar, values = blueprint.world.calendar, row.tolist()
    transmissions, risks = (
        values[RATES : RATES + calendar.periods],
        values[RATES + calendar.periods :],
    )
    return {
        "travel.transmission": transmissions if model == "A" else transmissions[0],
        "travel.traveller_risk": risks if model == "C" else risks[0],
        **{f"travel.{name}": values[calendar.names.index(name)] for name in PARAMETERS},
    }


def _destinations_table(blueprint: TravelBlueprint, parameters: np.ndarray) -> pd.DataFrame:
    calendar, destinations = blueprint.world.calendar, blueprint.destinations
    fitted = pd.DataFrame(parameters[1:], columns=calendar.names).iloc[
        :, DETECTION : RATES + calendar.periods
    ]
    regions = destinations.regions
    first = pd.DataFrame({"key": regions.keys, "name": regions.names, "population": regions.sizes})
    return pd.concat(
        [first, destinations.travellers.rename(columns="{:%Y-%m}".format), fitted], axis=1
    )


def _risk_by_detection(
    blueprint: TravelBlueprint, parameters: np.ndarray, best: np.ndarray
) -> pd.DataFrame:
    """Fit model B again as if every destination detected the same share of its infections."""
    rows = []
    for detection in _DETECTIONS_TRIED:
        alike = (
            parameters.copy()
        )  # the same reports then mean other infections, and the same deaths
        alike[1:, FATALITY] *= detection / alike[1:, DETECTION]
        alike[1:, DETECTION] = detection
        home = blueprint.world.home_with_travel(alike)
        if np.isfinite(home.pressure).all():
            fit = make_fit(blueprint, {HOME: home}, "B")
            values = fit.values(fit.descend(fit.units(best).clip(0, 1))[0][None])
            rows.append(
                (detection, values[0, fit.names.index("traveller_risk")], fit.loss(values)[0])
            )
    return pd.DataFrame(rows, columns=["detection", "traveller_risk", "loss"], dtype=float)


def _home_misses(courses: pd.DataFrame, fitted: int) -> dict[str, dict[str, float]]:
    """Return a model's bad misses of the reported cases, and of the reported deaths."""
    ours, theirs = (courses[courses["course"] == name] for name in ("with travel", "reported"))
    deaths = (np.diff(rows["dead"]) for rows in (ours, theirs))  # from the second day on
    return {
        "cases": misses_of(ours["new_cases"].to_numpy(), theirs["new_cases"].to_numpy(), fitted),
        "deaths": misses_of(next(deaths), next(deaths), fitted - 1),
    }


def _on_misses(
    misses: Mapping[str, Mapping[str, Mapping[str, float]]], chosen: str, destinations: pd.DataFrame
) -> Iterator[str]:
    """Say what is fitted badly. Model A is only there to be compared with, unless it is chosen."""
    for model in dict.fromkeys((chosen, "B", "C")):
        for counts, own in misses[model].items():
            if own:
                where = " and ".join(f"by {share:,.0%} {MISSES[k]}" for k, share in own.items())
                yield f"Model {model} misses the reported {counts} badly: {where}."
    if poor := destinations["country"][destinations["poor_fit"]].unique().tolist():
        yield (
            f"The fit misses the reported cases badly in {listed(poor)}, and so the risk of "
            "travelling there. More travel.change_points may help."
        )


def _on_idle_parameters(fits: Mapping[str, tuple[Fit, Posterior]]) -> Iterator[str]:
    for model, (fit, posterior) in fits.items():
        if idle := fit.without_effect(posterior.best):
            yield (
                f"In model {model} the loss does not depend on {', '.join(idle)}, so the best "
                "value of each is arbitrary."
            )


def _warnings(
    blueprint: TravelBlueprint, estimates: pd.DataFrame, destinations: pd.DataFrame
) -> Iterator[str]:
    for rows, by, words in (
        (estimates, "model", "model"),
        (destinations, "country", "the destinations"),
    ):
        if len(failed := rows[~rows["converged"]]):
            names = listed(failed[by].unique().tolist())
            yield f"The chains have not converged for {words} {names}: {not_converged(failed)}"
    detection = estimates[estimates["parameter"] == "detection"]
    if (detection["ci_high"] > 2 * detection["ci_low"]).any():
        yield (
            "The reports do not tell the home's detection, and the travellers' risk moves "
            "inversely "
            'with it. Cases hardly depend on either. To fix it, set travel.hold = "detection".'
        )
    if blueprint.settings.noise == "fixed":
        yield (
            "The article's likelihood takes the noise as known and small, so its intervals are too "
            'narrow and its criteria too sure. For wider ones, set travel.noise = "estimated".'
        )
