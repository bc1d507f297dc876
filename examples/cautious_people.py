"""People with a behaviour of their own: they stay in while a housemate is ill."""

import epiloom


class Cautious(epiloom.Person):
    """Looks at their household each midnight."""

    every_hours = 24

    def step(self):
        """Start no activity today if someone at home has symptoms."""
        if any(other.stage == "symptomatic" for other in self.housemates):
            self.isolate(hours=24)


study = epiloom.Study.example("hamburg").with_settings(
    {"people.size": 3000, "people.infection_probability": 0.08, "days": 60}
)
for cautious in (0, 3000):
    model = epiloom.Model(study, "no_quarantine")
    for index in range(cautious):
        Cautious(model, index)
    model.run()
    print(f"{cautious} cautious people: {model.daily['new_cases'].sum()} cases")
