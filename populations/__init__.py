"""Who is simulated: household surveys, real or generated, and populations drawn from them.

```python
import populations

survey = populations.stand_in_survey("Hamburg")
people = populations.draw_people(survey, size=10_000, seed=1)
```
"""

from populations.reading import read_survey
from populations.sampling import draw_people
from populations.stand_in import stand_in_survey
from populations.survey import Survey

__all__ = ["Survey", "draw_people", "read_survey", "stand_in_survey"]
