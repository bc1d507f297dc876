"""The containment model by Gillespie's direct method, as its article describes it.

There are two reactions a region. Each event changes the number at large and so every region's rate
of infection, which are all worked out again. Nothing else is repeated: removals have a running
total, only the kind of reaction that was drawn is searched, and lockdowns wait for their deadline.
"""

import numba
import numpy as np


@numba.njit(error_model="numpy")
def simulate(rng, sizes, infected, removed, r0, r_lockdown, leakiness, threshold, is_local, days):
    """Return the mean days in lockdown, the infections by region, and the events.

    People are infectious for 7 days. A lockdown begins after 14 days above `threshold`, a share of
    the people, and ends after 21 days that are not.
    """
    count, everyone, removal = len(sizes), sizes.sum(), 1 / 7
    ill, susceptible = infected * 1.0, (sizes - infected - removed) * 1.0
    own_weight, far_weight = (1 - leakiness) / sizes, leakiness / everyone
    presence, rates, infections = np.ones(count), np.empty(count), np.zeros(count)
    limits = threshold * (sizes * 1.0 if is_local else np.full(1, everyone * 1.0))
    watched = ill if is_local else np.full(1, ill.sum())
    is_locked = np.zeros(len(limits), np.bool_)
    deadlines = np.where(watched > limits, 14.0, np.inf)
    total = at_large = ill.sum()
    time, due, locked_people, person_days, events = 0.0, deadlines.min(), 0.0, 0.0, 0

    while time < days:
        infecting, from_afar = 0.0, far_weight * at_large
        for j in range(count):
            rates[j] = (
                presence[j] * susceptible[j] * (own_weight[j] * presence[j] * ill[j] + from_afar)
            )
            infecting += rates[j]
        rate = (r0 * infecting + total) * removal if total else 0.0
        following = min(time + rng.exponential() / rate, due, days)
        person_days += locked_people * (following - time)
        time = following
        if time == due:
            unit = deadlines.argmin()
            if deadlines[unit] == due:
                is_locked[unit], deadlines[unit] = not is_locked[unit], np.inf
                for j in range(unit, unit + 1) if is_local else range(count):
                    presence[j] = np.sqrt(r_lockdown / r0) if is_locked[unit] else 1.0
                    locked_people += sizes[j] if is_locked[unit] else -sizes[j]
                at_large = (presence * ill).sum()
            due = deadlines.min()
        elif time < days:
            left = rng.random() * (r0 * infecting + total) - total
            change = -1 if left < 0 else 1
            weights, left = (ill, left + total) if left < 0 else (rates, left / r0)
            j = 0
            while j < count - 1 and left >= weights[j]:
                left -= weights[j]
                j += 1
            ill[j] += change
            susceptible[j] -= change > 0
            infections[j] += change > 0
            total, at_large, events = total + change, at_large + change * presence[j], events + 1
            unit = j if is_local else 0
            watched[unit] = ill[j] if is_local else total
            if (watched[unit] > limits[unit]) == is_locked[unit]:
                deadlines[unit] = np.inf
            elif deadlines[unit] == np.inf:
                deadlines[unit] = time + (21 if is_locked[unit] else 14)
                due = min(due, deadlines[unit])
    return person_days / everyone, infections, events


def start_of(model) -> tuple[np.ndarray, ...]:
    """Return the sizes, the infected and the removed of one of our models, by region."""
    regions = list(model.regions.values())
    counts = [(r.population, r.counts["infected"], r.counts["removed"]) for r in regions]
    return tuple(np.array(column, np.int64) for column in zip(*counts, strict=True))
