"""Mesa's own tools: collect each hour's data, over several parameter values and replicates."""

import mesa
import pandas as pd

import epiloom

STUDY = epiloom.Study.example("hamburg").with_settings({"days": 1})


def at_work(model):
    """Return how many of the watched people spent the last hour at work."""
    return len(model.watched.select(lambda person: person.place == "work"))


class Watched(epiloom.Model):
    """Follows 200 people through the day."""

    def __init__(self, home_office, replicate, rng=None):
        study = STUDY.with_settings({"levers.home_office": home_office})
        super().__init__(study, replicate=replicate, rng=rng)
        self.watched = self.people[:200]
        self.datacollector = mesa.DataCollector({"hour": "hour", "at_work": at_work})

    def step(self):
        """Live through an hour, and then look."""
        super().step()
        self.datacollector.collect(self)


parameters = {"home_office": ["normal", "maximum"], "replicate": range(3)}
rows = mesa.batch_run(Watched, parameters, data_collection_period=1, display_progress=False)
print(pd.DataFrame(rows).pivot_table("at_work", "hour", "home_office").loc[8:18].round())
