"""Small hybrids: the city of `three_regions` as people."""

from tests.support.regions import three_regions
from tests.support.studies import member, survey_of


def city(folder, changes=None):
    """The city's 500,000 inhabitants as 10,000 agents."""
    people = {"size": 10_000, "initial_infections": 20, "infection_probability": 0.07}
    people |= {"stages": {"asymptomatic": {"case": False}}}
    return three_regions(folder, {"people": people, "hybrid.regions": "City"} | (changes or {}))


def well_mixed(folder, first, changes=None):
    """Two regions with the same SEIR equations, of which `a` can be people in one room.

    R is 2.5 in `a` and 1.5 in `b`. A third commute from `a`, and a tenth from `b`.
    """
    (folder / "contacts.csv").write_text("10\n")
    (folder / "first.csv").write_text("date,infections\n2021-04-15,300\n")
    week = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
    half = {"place": "work", "days": week, "hours": 12}
    off = {"enabled": False}
    people = {
        "size": 60_000,
        "initial_infections": 0,
        "infection_probability": 0.5 / 24,
        "waking_hours": [0, 24],
        "rest_hours": 0,
        "places": {"work": {"who": {}, "size": 1e9, "by_section": False}},
        "activities": dict.fromkeys(["school", "kindergarten", "university", "shopping"], off)
        | {"work": half | {"start": 0}, "evening": half | {"start": 12}},
        "stages": dict.fromkeys(["symptomatic", "asymptomatic"], off)
        | {
            "exposed": {"distribution": "exponential", "mean_days": 3},
            "presymptomatic": {
                "distribution": "exponential",
                "mean_days": 5,
                "branches": {"symptomatic": 0},
                "next": "recovered",
            },
        },
    }
    counties = {
        "age_groups": [0],
        "contacts": {"work": folder / "contacts.csv"},
        "commuter_weights": 1,
        "transmission": 0.05,
        "seasonality": 0,
        "unisolated_carriers": [1, 1],
        "latent_days": 3,
        "asymptomatic_share": 1,
        "asymptomatic_days": 5,
        "red_share": 0,
        "green_incidence": 0,
    }
    return three_regions(
        folder,
        {"people": people, "hybrid.regions": "a", "days": 150}
        | survey_of(folder, [member(40)])
        | {f"commuting.{key}": value for key, value in counties.items()}
        | {"imports.first": {"daily": folder / "first.csv", "regions": first}}
        | {"levers": {"risk.work": {"value": 0.6, "region": "b"}}}
        | {"scenarios.equations": {"hybrid.enabled": False}}
        | (changes or {}),
        regions="key,population\na,60000\nb,120000\n",
        commuters="home,work,commuters\na,b,20000\nb,a,12000\n",
    )
