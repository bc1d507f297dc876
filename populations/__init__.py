"""Who is simulated: household surveys, real or generated, and populations drawn from them.

```python
import populations

survey = populations.read_survey("survey.csv")
survey = populations.reweight(survey, "totals.csv")
people = populations.draw_people(survey, size=10_000, seed=1)
```
"""

from abm_core.errors import InputError
from populations.reading import read_survey
from populations.reweighting import reweight
from populations.sampling import draw_people
from populations.stand_in import stand_in_survey
from populations.surveillance.series import ReportedSeries, read_series
from populations.survey import Survey, who_lives_with_whom

__all__ = [
    "InputError",
    "ReportedSeries",
    "Survey",
    "draw_people",
    "read_series",
    "read_survey",
    "reweight",
    "stand_in_survey",
    "who_lives_with_whom",
]
