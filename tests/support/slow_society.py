"""Any society and disease the slow and obvious way: an agent a person, and a hazard for each pair.

It is written from the description in docs/people.md. It reads the study's keys, and takes who
belongs to which room from the product, but shares none of its logic of plans or transmission.
"""

import math
from collections import Counter, defaultdict
from datetime import timedelta

import mesa
import numpy as np

import epiloom
from abm_core.bundled import bundled

WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


def at_age(values, age):
    if not isinstance(values, dict):
        return values
    return values.get(max((first for first in values if first <= age), default=None), 0)


def by_weekday(activity):
    days = activity["days"]
    return [days.get(day, 0) if isinstance(days, dict) else day in days for day in WEEKDAYS]


def belonging(study):
    """Return everyone's answers, their rooms by activity, and each room's site."""
    people = epiloom.Model(study).people
    state, membership = people._state, people._blueprint.membership
    rooms, rooms_of = state.rooms, [{} for _ in range(len(people))]
    does = state.people.activities(state.routines)
    for index, name in enumerate(people._blueprint.activities):
        host = membership.host_of(state.routines.role[index])
        numbers = range(rooms.first[host].min(), (rooms.first[host] + rooms.number[host]).max())
        for room in np.unique(rooms.seats[numbers]) if rooms.has_seats[host] else numbers:
            for person in rooms.roster[rooms.roster_start[room] : rooms.roster_start[room + 1]]:
                if does[person] >> index & 1:
                    rooms_of[person].setdefault(name, []).append(int(room))
    return list(people.frame().itertuples()), rooms_of, rooms.site_of.tolist()


class SlowResident(mesa.Agent):
    def __init__(self, model, answers, rooms):
        super().__init__(model)
        self.answers, self.rooms = answers, rooms
        self.stage, self.onset, self.infected_in = "susceptible", None, None

    def catch(self, place):
        shape = self.model.keys["infectiousness_shape"]
        self.factor, self.infected_in = self.random.gammavariate(shape, 1 / shape), place
        self.model.infected.append(self)
        self.enter(self.model.keys["first_stage"])

    def enter(self, name):
        stage, self.stage, self.since = self.model.keys["stages"][name], name, self.model.hour
        self.onset = self.model.hour if stage["symptoms"] else None
        mean, sd = stage["mean_days"], stage["sd_days"]
        if mean is None:
            self.model.infected.remove(self)
            return
        if stage["distribution"] == "gamma":
            days = self.random.gammavariate((mean / sd) ** 2, sd**2 / mean)
        else:
            variance = math.log(1 + (sd / mean) ** 2)
            days = self.random.lognormvariate(math.log(mean) - variance / 2, variance**0.5)
        self.until = self.since + math.ceil(24 * days)

    def progress(self):
        if self.model.hour == self.until:
            stage, draw = self.model.keys["stages"][self.stage], self.random.random()
            for name, shares in stage["branches"].items():
                if (draw := draw - at_age(shares, self.answers.age)) < 0:
                    self.enter(name)
                    return
            self.enter(stage["next"])

    def plan(self):
        """List today's activities by the hour of their start."""
        self.agenda, self.free_at, self.back_at = defaultdict(list), 0, 0
        for name, rooms in self.rooms.items():
            activity, room = self.model.keys["activities"][name], self.random.choice(rooms)
            if activity["together"]:
                if (name, room) not in self.model.meetings:
                    self.model.meetings[name, room] = self.draw_plan(activity)
                start, draw = self.model.meetings[name, room]
            else:
                start, draw = self.draw_plan(activity)
            self.agenda[start].append((activity, room, draw))

    def draw_plan(self, activity):
        if self.random.random() >= by_weekday(activity)[self.model.today.weekday()]:
            return None, 0
        start = activity["start"]
        if isinstance(start, dict):
            (start,) = self.random.choices(list(start), list(start.values()))
        return start, self.random.random()

    def move(self, time):
        keys = self.model.keys
        if time >= self.back_at:
            self.room = "home", self.answers.household
        is_ill = self.onset is not None
        is_isolated = is_ill and self.model.hour >= self.onset + keys["stay_home_after_hours"]
        for activity, room, draw in self.agenda.get(time, ()):
            if is_isolated and not activity["residence"]:
                continue
            goes = draw < self.model.chance(activity, self.answers.nace_division)
            if time >= self.free_at and (goes or activity["employment"]):
                hours = activity["hours"]
                if isinstance(hours, dict):
                    hours = getattr(self.answers, hours["column"]) / sum(by_weekday(activity))
                self.back_at = time + math.ceil(round(hours, 6))
                self.free_at = self.back_at + keys["rest_hours"]
                self.room = (activity["place"], room) if goes else self.room

    def transmit(self, in_room, at_site):
        model, (name, room) = self.model, self.room
        stage, place = model.keys["stages"][self.stage], model.keys["places"].get(name)
        place, profile = place or model.keys["home"], stage["profile"]
        if stage["profile_from"] == "end":
            profile = profile[::-1][min((self.until - model.hour - 1) // 24, len(profile) - 1)]
        else:
            profile = profile[min((model.hour - self.since) // 24, len(profile) - 1)]
        others = len(in_room[self.room]) - 1
        if not (others and stage["infectiousness"]):
            return
        rate = model.keys["infection_probability"] * stage["infectiousness"] * profile * self.factor
        rate *= place["intensity"] * others ** (1 - place["crowding_power"])
        rate *= model.levers.get(f"risk.{name}", 1)
        share = place.get("site_share", 0)
        companies = [(in_room[self.room], 1 - share)]
        companies += [(at_site[model.site_of[room]], share)] if share else []
        for company, part in companies:
            for other in company:
                if other.stage == "susceptible":
                    hazard = rate * part / (len(company) - 1)
                    hazard *= at_age(model.keys["susceptibility"], other.answers.age)
                    if self.random.random() < -math.expm1(-hazard):
                        other.catch(name)


class SlowSociety(mesa.Model):
    """It has no holidays, hospitals or quarantine, and levers that never change."""

    def __init__(self, study, rooms, rng):
        super().__init__(rng=rng)
        self.keys, self.levers, self.start = map(study.get, ("people", "levers", "start"))
        answers, rooms_of, self.site_of = rooms
        self.hour, self.infected = 0, []
        self.everyone = [SlowResident(self, *own) for own in zip(answers, rooms_of, strict=True)]
        for person in self.random.sample(self.everyone, self.keys["initial_infections"]):
            person.catch("outside")

    def chance(self, activity, division):
        places = [activity["place"]] if activity["opened_by"] is None else activity["opened_by"]
        chance = activity["chance"] * math.prod(self.levers.get(f"open.{p}", 1) for p in places)
        if activity["employment"] and activity["by"] == "members":
            shares = bundled("nace")["divisions"][str(division)]["home_office"]
            chance *= 1 - shares[self.levers.get("home_office", 0)] / 100
        return chance

    def step(self):
        day, time = divmod(self.hour, 24)
        if time == 0:
            self.today, self.meetings = self.start + timedelta(day), {}
            for person in self.everyone:
                person.plan()
        for person in list(self.infected):
            person.progress()
        in_room, at_site = defaultdict(list), defaultdict(list)
        if time < self.keys["waking_hours"][1] and (time >= 6 or time == 0):  # when any can start
            for person in self.everyone:
                person.move(time)
                in_room[person.room].append(person)
                if person.room[0] != "home":
                    at_site[self.site_of[person.room[1]]].append(person)
        if time in range(*self.keys["waking_hours"]):
            for person in list(self.infected):
                person.transmit(in_room, at_site)
        self.hour += 1

    def infections_by_place(self, days):
        while self.hour < 24 * days:
            self.step()
        getattr(mesa.Agent, "_ids", {}).pop(self, None)  # or Mesa 3.3 never frees the model
        return Counter(person.infected_in for person in self.everyone)
