"""The people's model the slow and obvious way: an agent a person, moved hour by hour.

It is written from the model's description. It shares the survey and the table of industries with
the product, and no logic.
"""

import math
from collections import Counter, defaultdict
from datetime import date, timedelta
from functools import cache

import mesa

from abm_core.bundled import bundled

SPRING_2020 = {
    date(2020, 3, 16): dict(kindergarten=0.1, school=0, G=0.25, P=0.25, S=0.25, I=0.25, R=0.25),
    date(2020, 4, 20): dict(kindergarten=0.3, school=0.1, G=0.5, P=0.5, S=0.5, R=0.5),
    date(2020, 5, 6): dict(school=0.3, G=1, P=1, S=1, I=0.5, R=0.75),
    date(2020, 5, 18): dict(I=1),
    date(2020, 6, 2): dict(school=0),
    date(2020, 6, 15): dict(kindergarten=0.6, school=0.3),
}
SPRING_2020[date(2020, 3, 16)] |= dict(university=0.1, home_office=1, short_time=1)

LENGTHS = {"exposed": (4.6, 4.8), "presymptomatic": (1, 1), "symptomatic": (8, 2)}
LENGTHS["asymptomatic"] = LENGTHS["symptomatic"]
SECTION = {
    division: name
    for name, section in bundled("nace")["sections"].items()
    for division in range(section["first"], section["last"] + 1)
}


@cache
def households_of(survey):
    households = defaultdict(list)
    for answers in survey.people.itertuples():
        households[answers.household].append(answers)
    return households


class Room:
    def __init__(self, place):
        self.place, self.present, self.quarantined_until = place, {}, 0


class SlowPerson(mesa.Agent):
    def __init__(self, model, answers, home):
        super().__init__(model)
        self.age, self.role, self.division = answers.age, answers.role, answers.nace_division
        self.work_hours = math.ceil(round(answers.work_hours / 5, 6))
        self.shopping_hours = math.ceil(answers.shopping_hours) if self.age >= 14 else 0
        self.home = self.room = home
        home.present[self] = None
        self.rooms = {}
        self.stage, self.stage_ends, self.ill_since, self.infected_in = "susceptible", 0, None, None
        self.to_do, self.back_at, self.free_at = [], None, 0

    def go(self, room):
        del self.room.present[self]
        room.present[self] = None
        self.room = room

    def enter(self, stage):
        model = self.model
        self.stage = stage
        self.ill_since = model.tick if stage == "symptomatic" else None
        if stage == "recovered":
            model.infected.remove(self)
            return
        mean, variance = LENGTHS[stage]
        sigma = math.sqrt(math.log(1 + variance / mean**2))
        days = model.random.lognormvariate(math.log(mean) - sigma**2 / 2, sigma)
        self.stage_ends = model.tick + math.ceil(days * model.ticks_a_day)

    def catch(self, stage, place):
        self.infected_in = place
        self.model.infected.append(self)
        self.enter(stage)

    def progress(self):
        model = self.model
        if model.tick == self.stage_ends:
            if self.stage == "exposed":
                self.enter("presymptomatic")
            elif self.stage == "presymptomatic":
                model.cases.append(self)
                falls_ill = model.random.random() < 0.5 + 0.05 * min(self.age // 10, 8)
                self.enter("symptomatic" if falls_ill else "asymptomatic")
            else:
                self.enter("recovered")
        is_due = self.ill_since is not None and model.tick >= self.ill_since + model.delay
        if is_due and model.quarantine and model.tick >= self.home.quarantined_until:
            self.home.quarantined_until = model.tick + 14 * model.ticks_a_day

    def wake(self, is_weekday):
        self.go(self.home)
        self.back_at, self.free_at = None, 0
        order = ("work", "school", "kindergarten", "university", "shop")
        self.to_do = [place for place in order if place in self.rooms] if is_weekday else []

    def move(self, hour):
        model = self.model
        if hour == self.back_at:
            self.go(self.home)
        if not self.to_do or hour < self.free_at or not 8 <= hour <= 21:
            return
        is_ill = self.ill_since is not None and model.tick >= self.ill_since + model.ticks_a_day
        if is_ill or model.tick < self.home.quarantined_until:
            return
        for place in self.to_do:
            goes = model.random.random() < model.chance(place, self.division)
            if goes or place == "work":
                hours = {"work": self.work_hours, "university": 4, "shop": self.shopping_hours}
                self.back_at = hour + hours.get(place, 5)
                self.free_at = self.back_at + 1
                self.to_do.remove(place)
                if goes:
                    self.go(model.random.choice(self.rooms[place]))
                return

    def transmit(self):
        model = self.model
        if self.stage != "exposed" and model.random.random() < model.probability:
            others = [other for other in self.room.present if other is not self]
            if others and (other := model.random.choice(others)).stage == "susceptible":
                other.catch("exposed", self.room.place)


class SlowModel(mesa.Model):
    """With 18 ticks a day the clock has no nights, as in the authors' program."""

    def __init__(self, survey, size, start, *, probability, delay, quarantine, ticks_a_day, rng):
        super().__init__(rng=rng)
        self.start, self.probability, self.delay = start, probability, delay
        self.quarantine, self.ticks_a_day = quarantine, ticks_a_day
        self.tick, self.levers = 0, {}
        self.everyone, self.infected, self.cases = [], [], []
        households = households_of(survey)
        for number in self.random.choices(range(len(households)), survey.weights, k=size):
            if len(self.everyone) < size:
                home = Room("home")
                self.everyone += [SlowPerson(self, answers, home) for answers in households[number]]

        for place, role, room_size in (
            ("kindergarten", "kindergarten", 15),
            ("school", "pupil", 22),
            ("university", "student", 100_000),
        ):
            members = [person for person in self.everyone if person.role == role]
            self.assign(place, members, len(members) // room_size)
        for section in sorted(set(SECTION.values())):
            members = [p for p in self.everyone if p.work_hours and SECTION[p.division] == section]
            self.assign("work", members, len(members) // 10)
        shoppers = [person for person in self.everyone if person.shopping_hours]
        self.assign("shop", shoppers, len(self.everyone) // 1000, each=2)
        for person in self.random.sample(self.everyone, 50):
            person.catch("presymptomatic", "outside")

    def assign(self, place, members, count, each=1):
        rooms = [Room(place) for _ in range(max(count, 1))]
        for person in members:
            person.rooms[place] = self.random.choices(rooms, k=each)

    def chance(self, place, division):
        if place != "work":
            return self.levers.get(place, 1)
        figures, section = bundled("nace"), SECTION[division]
        at_home = figures["divisions"][str(division)]["home_office"][self.levers["home_office"]]
        short = figures["sections"][section]["short_time"] * self.levers["short_time"]
        return (1 - at_home / 100) * self.levers.get(section, 1) * (1 - short / 100)

    def step(self):
        day, tick_of_day = divmod(self.tick, self.ticks_a_day)
        hour, today = tick_of_day + 24 - self.ticks_a_day, self.start + timedelta(day)
        if tick_of_day == 0:
            self.levers = {"home_office": 0, "short_time": 0}
            for since, changes in SPRING_2020.items():
                self.levers |= changes if since <= today else {}
            for person in self.everyone:
                person.wake(today.weekday() < 5)
            self.on_the_go = self.everyone
        for person in list(self.infected):
            person.progress()
        if hour >= 8:
            self.on_the_go = [p for p in self.on_the_go if p.to_do or p.room is not p.home]
            for person in self.on_the_go:
                if hour + 1 >= person.free_at:
                    person.move(hour)
        if hour == 8:  # the others begin at eight or not at all
            for person in self.on_the_go:
                person.to_do = [place for place in person.to_do if place in ("university", "shop")]
        if hour >= 6:
            for person in list(self.infected):
                person.transmit()
        self.tick += 1

    def cases_after(self, days):
        """Return the number of cases after each of these numbers of days."""
        counts = []
        for day in days:
            while self.tick < day * self.ticks_a_day:
                self.step()
            counts.append(len(self.cases))
        getattr(mesa.Agent, "_ids", {}).pop(self, None)  # or Mesa 3.3 never frees the model
        return counts

    def cases_by_place(self):
        return Counter(person.infected_in for person in self.cases)
