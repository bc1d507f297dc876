"""`epiloom calibrate` for travel: the article's staged fit.

Stage 1 fits every destination to its own reports, which gives the import pressure. Stage 2 fits the
home under that pressure, as each of the models A, B and C.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm_core.analysis import Analysis, AnalysisContext, Findings, Frames, ParallelMap
from abm_core.cohort import WEEK
from abm_core.draws import make_key
from abm_core.errors import InputError, listed
from abm_core.fitting.diagnostics import MISSES, bad_misses, convergence_warning
from abm_core.fitting.posterior import (
    Posterior,
    hessian_intervals,
    information_criteria,
    is_on_a_bound,
)
from aggregate.travel.analysis.likelihood import Likelihood, sample_posteriors
from aggregate.travel.blueprint import TravelBlueprint
from aggregate.travel.kernel import (
    DETECTION,
    FATALITY,
    LATENT_DAYS,
    CountryBatch,
    CountryInputs,
)
from aggregate.travel.solver import HOME, simulate_reports
from aggregate.travel.tables import PARAMETERS

FIT_FORMAT = 1
MODELS = ("A", "B", "C")

_MIN_DAYS = 14
_GROUP_SIZE = 14  # destinations whose chains step together, which spreads the cost of Python
_DETECTIONS_TRIED = (0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0)
_DRAWS_IN_BANDS = 200


class HomeFit(NamedTuple):
    """The fit of the home country under one of the `MODELS`."""

    likelihood: Likelihood
    posterior: Posterior


def make_likelihood(
    blueprint: TravelBlueprint, countries: Mapping[int, CountryInputs], model: str = "A"
) -> Likelihood:
    """Return the likelihood of the home, or of some destinations, each under its index.

    Model A has a transmission rate for each period and no travel. B and C have one transmission
    rate, B with one risk for travellers and C with one for each month.
    """
    calendar, settings, reports = blueprint.calendar, blueprint.settings, blueprint.reports
    index, country = next(iter(countries.items()))
    last = min(calendar.dates[-1], reports.confirmed.index[-1])
    last = min(last, pd.Timestamp(settings.fit_until or last))
    dates = pd.date_range(calendar.history_dates(index)[-1], last)
    if len(dates) <= _MIN_DAYS:
        raise InputError(
            f"travel: a fit needs {_MIN_DAYS} days of reports after travel begins, and they end "
            f"on {last:%Y-%m-%d}. Check `fit_until` and the study's dates."
        )
    totals = [counts.loc[dates, list(countries)] for counts in (reports.confirmed, reports.deaths)]
    observed, days = np.diff(np.transpose(totals, (2, 0, 1))), len(dates) - 1
    parameters = calendar.parameters[index].copy()
    indices = range(len(parameters))
    transmissions, risks = indices[calendar.transmissions], indices[calendar.risks]

    def one_for_each(group: range, in_use: np.ndarray) -> dict[str, Sequence[int]]:
        """Free the entries that apply on a fitted day. The others follow the nearest of those."""
        seen = np.unique(in_use)
        nearest = seen[np.abs(np.subtract.outer(group, seen)).argmin(axis=1)]
        return {
            calendar.names[at]: np.array(group)[nearest == at].tolist() for at in np.unique(nearest)
        }

    free: dict[str, Sequence[int]] = {"transmission": transmissions, "traveller_risk": risks}
    if model == "A":
        free, parameters[risks] = one_for_each(transmissions, country.transmission_at[:days]), 0
    elif model == "C":
        has_travel = calendar.abroad[:, :days].any(axis=0)
        free = {"transmission": transmissions} | one_for_each(
            risks, country.risk_at[:days][has_travel]
        )
    fixed = (
        settings.hold if index == HOME else ("detection",) * bool(settings.destination_detection)
    )
    free |= {name: [calendar.names.index(name)] for name in PARAMETERS if name not in fixed}
    return Likelihood(
        CountryBatch.of(*countries.values()),
        parameters,
        free,
        observed,
        settings.noise == "estimated",
    )


def fit_destinations(context: AnalysisContext, group: int) -> Frames:
    """Fit a group of destinations. Return their rows of `parameters`, and their `estimates`."""
    blueprint = context.blueprint
    indices = range(1, len(blueprint.regions))[group * _GROUP_SIZE :][:_GROUP_SIZE]
    likelihood, posteriors = _fit(context, {i: blueprint.countries[i] for i in indices}, "A")
    best, which = np.array([posterior.best for posterior in posteriors]), np.arange(len(indices))
    rows, losses, days = likelihood.rows(best), likelihood.loss(best, which), likelihood.days
    cases = simulate_reports(likelihood.countries, rows, which, days)[:, 0]
    estimates = []
    for at, index in enumerate(indices):
        is_poor = bool(_misses(cases[at], likelihood.observed[at, 0], days))
        estimates.append(posteriors[at].summary().assign(loss=losses[at], poor_fit=is_poor))
        estimates[-1].insert(0, "country", blueprint.regions[index])
    parameters = pd.DataFrame(rows, columns=blueprint.calendar.names)
    return {"parameters": parameters, "estimates": pd.concat(estimates)}


def _fit(
    context: AnalysisContext, countries: Mapping[int, CountryInputs], model: str
) -> tuple[Likelihood, list[Posterior]]:
    """Return the likelihood of some countries under a model, and the posterior of each."""
    likelihood = make_likelihood(context.blueprint, countries, model)
    names = [context.blueprint.regions[index] for index in countries]
    keys = [make_key(context.key, name, model) for name in names]
    posteriors = sample_posteriors(likelihood, context.steps, context.chains, keys)
    for which, (name, posterior) in enumerate(zip(names, posteriors, strict=True)):
        if np.isnan(likelihood.loss(posterior.best[None], which)[0]):
            raise InputError(
                f"travel: {name} cannot be fitted, as a state falls below 0 at all values that "
                "were tried. Check its inhabitants against its reports."
            )
    return likelihood, posteriors


def calibrate(context: AnalysisContext, parallel_map: ParallelMap) -> Findings:
    """Fit the destinations and then the home, and estimate the cases that travel caused."""
    blueprint: TravelBlueprint = context.blueprint
    settings, calendar = blueprint.settings, blueprint.calendar
    count = len(blueprint.regions) - 1
    days = make_likelihood(blueprint, {HOME: blueprint.countries[HOME]}).days
    if not calendar.abroad[:, :days].any():
        raise InputError(
            f"travel: nobody travels up to {calendar.dates[days - 1]:%Y-%m-%d}, where the fit "
            "ends, so the reports say nothing of the risk. Check `fit_until` and the months."
        )
    parts = parallel_map("Fitting the destinations", fit_destinations, -(-count // _GROUP_SIZE))
    destinations = pd.concat([part["estimates"] for part in parts], ignore_index=True)
    parameters = np.vstack([calendar.parameters[HOME], *(part["parameters"] for part in parts)])
    home = blueprint.home_with_travel(parameters)
    if not np.isfinite(home.pressure).all():
        raise InputError(
            "travel: a destination's fit falls below 0 after `fit_until`. End the study earlier."
        )
    fits, courses, scores, misses = {}, {}, {}, {}
    for model in MODELS:
        likelihood, (posterior,) = _fit(context, {HOME: home}, model)
        fits[model] = fit = HomeFit(likelihood, posterior)
        courses[model], effects = _courses(blueprint, fit)
        scores[model] = _scores(fit) | effects
        misses[model] = _home_misses(courses[model], days)

    estimates = pd.concat([_estimates(*item) for item in fits.items()], ignore_index=True)
    summary = pd.DataFrame({"model": model} | row for model, row in scores.items())
    chosen = _as_settings(blueprint, fits[settings.model], settings.model)
    warnings = [
        *_miss_warnings(misses, settings.model, destinations),
        *_no_effect_warnings(fits),
        *_uncertainty_warnings(blueprint, estimates, destinations),
    ]
    facts = {
        "format": FIT_FORMAT,
        "model": settings.model,
        "parameters": chosen,
        "loss": scores[settings.model]["loss"],
        "loss_name": "J",
        "fitted_until": f"{calendar.dates[days - 1]:%Y-%m-%d}",
        "models": {
            model: scores[model]
            | {"parameters": dict(zip(posterior.names, posterior.best.tolist(), strict=True))}
            | {"bad_misses": misses[model]}
            for model, (_, posterior) in fits.items()
        },
        "warnings": warnings,
    }
    tables = {
        "summary": summary.astype(dict.fromkeys(effects, float)),
        "estimates": estimates,
        "destinations": destinations,
        "samples": _stacked({model: fit.posterior.draws_table() for model, fit in fits.items()}),
        "courses": _stacked(courses),
        "detection": _risk_by_detection(blueprint, parameters, fits["B"].posterior.best),
    }
    changes = chosen | {"travel.destinations": _destinations_table(blueprint, parameters)}
    topics = {
        "Fit": f"least squares, then {context.chains} chains of {context.steps:,} Metropolis "
        f"steps for each of {count + len(fits)} fits, with {settings.noise} noise"
    }
    return Findings(facts, tables, changes, topics, warnings, blueprint.guess_warnings())


ANALYSIS = Analysis(
    calibrate,
    "aggregate.travel.analysis.calibration_report",
    "what travel did",
    ("destinations.csv", "study.toml"),
)


def _stacked(tables: Frames) -> pd.DataFrame:
    """Return the tables of the models as one, with the column `model`."""
    return pd.concat([rows.assign(model=m) for m, rows in tables.items()], ignore_index=True)


def _estimates(model: str, fit: HomeFit) -> pd.DataFrame:
    """Return a row for each free parameter, with its intervals and convergence diagnostics."""
    likelihood, (_, best, draws) = fit
    rows = fit.posterior.summary()
    rows.insert(0, "model", model)
    on_bound = is_on_a_bound(
        likelihood.positions(best), likelihood.positions(draws).std(axis=(0, 1))
    )
    steps = np.minimum(0.1 * rows["sd"].to_numpy(), 1e-3 * best) * ~on_bound
    half_widths = hessian_intervals(likelihood.log_likelihood, best, steps)
    return rows.join(half_widths).assign(on_a_bound=on_bound)


def _scores(fit: HomeFit) -> dict[str, Any]:
    """Return the loss, the number of free parameters, and the information criteria."""
    likelihood, best = fit.likelihood, fit.posterior.best[None]
    highest = float(likelihood.log_likelihood(best)[0])
    criteria = information_criteria(highest, best.size, likelihood.days)
    return {"loss": float(likelihood.loss(best)[0]), "free": best.size, **criteria}


def seven_day_r(cases: np.ndarray, lag: int) -> np.ndarray:
    """Return equation 24: a week's cases over those of the week that ends `lag` days earlier."""
    weekly = pd.Series(cases).rolling(WEEK).sum()
    weekly = weekly.where(weekly >= 0)  # a correction can outweigh a week's reports
    return (weekly / weekly.shift(lag).where(lambda cases: cases > 0)).to_numpy()


def _courses(
    blueprint: TravelBlueprint, fit: HomeFit
) -> tuple[pd.DataFrame, dict[str, float | None]]:
    """Return the home's daily series, and the cases and deaths that are due to travel.

    The series are the best fit with travel, without it and with travel ending after the fitted
    days, the reports, and the `low` and `high` ends of the posterior's 95 % band.
    """
    calendar, (likelihood, posterior) = blueprint.calendar, fit
    home, fitted = likelihood.countries.first, likelihood.days
    best, steps = likelihood.rows(posterior.best[None]), np.arange(len(home.pressure))[:, None]
    until = {"with travel": np.inf, "no travel": 0, "travel ends": fitted * calendar.steps_per_day}
    new = {}
    for name, end in until.items():
        batch = CountryBatch.of(home._replace(pressure=home.pressure * (steps < end)))
        new[name] = simulate_reports(batch, best)[0]
    dates, reports = calendar.dates.insert(0, calendar.history_dates(HOME)[-1]), blueprint.reports
    new["reported"] = np.diff([t[HOME].reindex(dates) for t in (reports.confirmed, reports.deaths)])

    before, lag = np.array([[home.confirmed], [home.dead]]), max(round(best[0, LATENT_DAYS]), 1)
    columns = {}
    for name, counts in new.items():
        cases, deaths = before + counts.cumsum(axis=1)
        columns[name] = {"new_cases": counts[0], "cumulative_cases": cases, "dead": deaths}
        columns[name]["r7"] = seven_day_r(counts[0], lag)
    draws = posterior.draws.reshape(-1, len(posterior.best))
    rows = likelihood.rows(draws[:: -(-len(draws) // _DRAWS_IN_BANDS)])
    totals = before + simulate_reports(likelihood.countries, rows).cumsum(axis=2)
    for name, level in (("low", 0.025), ("high", 0.975)):
        cases, deaths = np.nanquantile(totals, level, axis=0)
        columns[name] = {"cumulative_cases": cases, "dead": deaths}
    table = pd.concat(
        pd.DataFrame({"course": name, "date": calendar.dates, **own})
        for name, own in columns.items()
    )

    cases, deaths = (new["with travel"] - new["no travel"])[:, :fitted].sum(axis=1)
    effects = {"cases_from_travel": cases, "deaths_from_travel": deaths}
    if not any(name.startswith("traveller_risk") for name in posterior.names):
        effects = dict.fromkeys(effects, np.nan)
    for name in until:
        later = new[name][0, fitted:]
        effects[f"forecast_{name.replace(' ', '_')}"] = later.sum() if len(later) else np.nan
    return table, {name: float(n) if np.isfinite(n) else None for name, n in effects.items()}


def _as_settings(blueprint: TravelBlueprint, fit: HomeFit, model: str) -> dict[str, Any]:
    """Return the home's best values by their keys in a study."""
    calendar, values = blueprint.calendar, fit.likelihood.rows(fit.posterior.best[None])[0].tolist()
    transmissions, risks = values[calendar.transmissions], values[calendar.risks]
    return {
        "travel.transmission": transmissions if model == "A" else transmissions[0],
        "travel.traveller_risk": risks if model == "C" else risks[0],
        **{f"travel.{name}": values[calendar.names.index(name)] for name in PARAMETERS},
    }


def _destinations_table(blueprint: TravelBlueprint, parameters: np.ndarray) -> pd.DataFrame:
    """Return the study's table of destinations, with a column for each fitted parameter."""
    calendar, regions = blueprint.calendar, blueprint.destinations.regions
    names = pd.DataFrame({"key": regions.keys, "name": regions.names, "population": regions.sizes})
    travellers = blueprint.destinations.travellers.rename(columns="{:%Y-%m}".format)
    fitted = pd.DataFrame(parameters[1:], columns=calendar.names)
    return pd.concat([names, travellers, fitted.iloc[:, DETECTION : calendar.risks.start]], axis=1)


def _risk_by_detection(
    blueprint: TravelBlueprint, parameters: np.ndarray, best: np.ndarray
) -> pd.DataFrame:
    """Fit model B again as if every destination detected the same share of its infections."""
    rows = []
    for detection in _DETECTIONS_TRIED:
        # The same reports then mean another number of infections, and the same deaths.
        rescaled = parameters.copy()
        rescaled[1:, FATALITY] *= detection / rescaled[1:, DETECTION]
        rescaled[1:, DETECTION] = detection
        home = blueprint.home_with_travel(rescaled)
        if np.isfinite(home.pressure).all():
            likelihood = make_likelihood(blueprint, {HOME: home}, "B")
            position, _ = likelihood.least_squares_from(likelihood.positions(best).clip(0, 1))
            values = likelihood.values(position[None])
            risk = values[0, likelihood.names.index("traveller_risk")]
            rows.append((detection, risk, likelihood.loss(values)[0]))
    return pd.DataFrame(rows, columns=["detection", "traveller_risk", "loss"], dtype=float)


def _misses(simulated: np.ndarray, reported: np.ndarray, fitted: int) -> dict[str, float]:
    """Return the `bad_misses` of new counts by day, the first `fitted` of which were fitted."""
    days = np.arange(np.isfinite(reported).sum())  # the reports can end before the study does
    totals = np.nan_to_num(simulated[days]).cumsum(), reported[days].cumsum()
    return bad_misses(days, *totals, start=0, fitted=fitted)


def _home_misses(courses: pd.DataFrame, fitted: int) -> dict[str, dict[str, float]]:
    """Return a model's bad misses of the reported cases, and of the reported deaths."""
    simulated, reported = (
        courses[courses["course"] == name] for name in ("with travel", "reported")
    )
    deaths = (np.diff(rows["dead"]) for rows in (simulated, reported))  # from the second day on
    return {
        "cases": _misses(
            simulated["new_cases"].to_numpy(), reported["new_cases"].to_numpy(), fitted
        ),
        "deaths": _misses(next(deaths), next(deaths), fitted - 1),
    }


def _miss_warnings(
    misses: Mapping[str, Mapping[str, Mapping[str, float]]], chosen: str, destinations: pd.DataFrame
) -> Iterator[str]:
    """Warn of poor fits. Model A serves only for comparison, so it counts only if it is chosen."""
    for model in dict.fromkeys((chosen, "B", "C")):
        for counts, shares in misses[model].items():
            if shares:
                where = " and ".join(f"by {share:,.0%} {MISSES[k]}" for k, share in shares.items())
                yield f"Model {model} misses the reported {counts} badly: {where}."
    if poor := destinations["country"][destinations["poor_fit"]].unique().tolist():
        yield (
            f"The fit misses the reported cases badly in {listed(poor)}, and so the risk of "
            "travelling there. More travel.change_points may help."
        )


def _no_effect_warnings(fits: Mapping[str, HomeFit]) -> Iterator[str]:
    for model, (likelihood, posterior) in fits.items():
        if names := likelihood.without_effect(posterior.best):
            yield (
                f"In model {model} the loss does not depend on {', '.join(names)}, so the best "
                "value of each is arbitrary."
            )


def _uncertainty_warnings(
    blueprint: TravelBlueprint, estimates: pd.DataFrame, destinations: pd.DataFrame
) -> Iterator[str]:
    """Warn of chains that have not converged, and of intervals that mislead."""
    groups = (estimates, "model", "model"), (destinations, "country", "the destinations")
    for rows, by, words in groups:
        if len(failed := rows[~rows["converged"]]):
            names = listed(failed[by].unique().tolist())
            yield convergence_warning(f"{words} {names}", failed)
    detection = estimates[estimates["parameter"] == "detection"]
    if (detection["ci_high"] > 2 * detection["ci_low"]).any():
        yield (
            "The reports do not tell the home's detection, and the travellers' risk moves "
            "inversely with it. Cases hardly depend on either. To fix it, set "
            'travel.hold = "detection".'
        )
    if blueprint.settings.noise == "fixed":
        yield (
            "The article's likelihood takes the noise as known and small, so its intervals are too "
            'narrow and its criteria too sure. For wider ones, set travel.noise = "estimated".'
        )
