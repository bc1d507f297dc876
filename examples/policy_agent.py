"""A policy as a plain Mesa agent: a council that meets on Mondays."""

import mesa

import epiloom


class Council(mesa.Agent):
    """Closes the shops and schools for a week whenever cases have risen."""

    every_hours = 24

    def step(self):
        """Compare the last two weeks."""
        if self.model.now.weekday() == 0 and self.model.hour >= 14 * 24:
            cases = self.model.daily["new_cases"]
            if cases[-7:].sum() > cases[-14:-7].sum():
                self.model.impose({"open.shop": 0, "open.school": 0}, by=self)
                print(f"{self.model.now:%d %B}: closed")
            else:
                self.model.lift(by=self)


past = epiloom.Model(epiloom.Study.example("hamburg"), "no_quarantine")
past.run(days=14)
left_alone, governed = past.branch(), past.branch()
Council(governed)
for name, model in (("left alone", left_alone), ("governed", governed)):
    model.run()
    print(f"{name}: {model.daily['new_cases'].sum()} cases")
