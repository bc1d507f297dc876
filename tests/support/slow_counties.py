"""Equations 1 to 10 as the article prints them, solved by scipy, with commuters pair by pair."""

import numpy as np
from scipy.integrate import solve_ivp

# Single values, in place of ranges. Each exit has a stay time of its own.
FIXED = dict(
    transmission={0: 0.04, 5: 0.08, 60: 0.12, 80: 0.25},
    seasonality=0.25,
    unisolated_infected=[0.1, 0.45],
    latent_days=3.5,
    asymptomatic_share=0.22,
    symptomatic_days=7,
    hospital_share=0.1,
    days_to_hospital=6,
    hospital_days=8,
    intensive_share=0.2,
    days_to_intensive=4,
    intensive_days=15,
    death_share=0.3,
    days_to_death=11,
)
RHO = np.array([0.04, 0.08, 0.08, 0.08, 0.12, 0.25])
WEIGHTS = np.array([0, 0, 1, 1, 0.33, 0])
C_TO_I, C_TO_R = 0.78 / 1.7, 0.22 / (1.7 + 3.5)


def wave(incidence, least, most, start, end):
    along = np.clip((incidence - start) / (end - start), 0, 1)
    return (least + (most - least) * (1 - np.cos(np.pi * along)) / 2)[:, None]


def solve(state, incidence, contacts, commuters, tests, days):
    """Return the states and then the new cases, by day and region.

    Args:
        state: The ten states by region and age group.
        incidence: In the week before, by region.
        contacts: By region, own age group and other age group.
        commuters: By home and place of work.
        tests: In five days, by region.
        days: How many.
    """
    people = state.sum(axis=0)
    going = commuters[:, :, None] * WEIGHTS / (people @ WEIGHTS)[:, None, None]  # home, work, age
    cases = [incidence * people.sum(axis=1) / 700_000] * 7
    y, found, history = np.array([*state, 0 * people]), 0.75 * tests[:, None] / 5, []

    def slope(t, flat, where_s, where_c, where_i, present):
        s, e, c, c2, i, i2, h, u, *_ = flat.reshape(y.shape)
        infectious = np.einsum("hwa,ha->wa", where_c, c) + np.einsum("hwa,ha->wa", where_i, i)
        season = 1 + 0.25 * np.sin(np.pi * ((104 + t) / 182.5 + 0.5))
        there = season * RHO * np.einsum("wab,wb->wa", contacts, infectious / present)
        new = s * np.einsum("hwa,wa->ha", where_s, there)
        return np.ravel(
            [
                -new,
                new - e / 3.5,
                e / 3.5 - (C_TO_I + C_TO_R) * c,
                -(C_TO_I + C_TO_R) * c2,
                C_TO_I * c - (0.9 / 7 + 0.1 / 6) * i,
                C_TO_I * c2 - (0.9 / 7 + 0.1 / 6) * i2,
                0.1 / 6 * (i + i2) - (0.8 / 8 + 0.2 / 4) * h,
                0.2 / 4 * h - (0.7 / 15 + 0.3 / 11) * u,
                C_TO_R * (c + c2) + 0.9 / 7 * (i + i2) + 0.8 / 8 * h + 0.7 / 15 * u,
                0.3 / 11 * u,
                C_TO_I * (c + c2),
            ]
        )

    def placed(away, home):
        return away + np.eye(len(people))[:, :, None] * home[:, None]

    for day in range(days):
        week = sum(cases[-7:]) * 100_000 / people.sum(axis=1)
        xi_c, xi_i = wave(week, 0.5, 1, 12, 20), wave(week, 0.1, 0.45, 20, 150)
        y[10] = 0
        for half, moving in enumerate((going, 0 * going)):
            share, passing = moving.sum(axis=1), moving * (1 - found[:, None])
            caught_c, caught_i = share * found, share * xi_i * found
            abroad = (
                moving * (y[0] + y[1] + y[8])[:, None] + passing * (y[2] + xi_i * y[4])[:, None]
            )
            present = y[:9].sum(axis=0) - abroad.sum(axis=1) + abroad.sum(axis=0)
            y[3], y[2] = y[3] + caught_c * y[2], (1 - caught_c) * y[2]
            y[5], y[4] = y[5] + caught_i * y[4], (1 - caught_i) * y[4]
            where = (
                placed(moving, 1 - share),
                placed(passing, 1 - share) * (xi_c / (1 - caught_c))[:, None],
                placed(passing, 1 - share) * (xi_i / (1 - caught_i))[:, None],
            )
            span = day + half / 2, day + half / 2 + 0.5
            solved = solve_ivp(slope, span, y.ravel(), args=(*where, present), rtol=1e-9, atol=1e-9)
            y = solved.y[:, -1].reshape(y.shape)
        cases.append(y[10].sum(axis=1))
        history.append(y.sum(axis=2))
    return np.transpose(history, (1, 0, 2))
