"""Elasticities: the percentage change in an outcome for a change of 1 % in a parameter."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from abm_core.errors import InputError

_STEP = 1e-5
_MAX_DISAGREEMENT = 0.01  # between the elasticities from above and from below


class FiniteDifferences:
    """Finite differences around the values of some parameters: central, or one-sided at a bound.

    Attributes:
        factors: The factors on the parameters, with a row for each run that is needed.
    """

    def __init__(self, keys: Sequence[str], is_allowed: Callable[[str, float], bool]) -> None:
        """Plan the runs. `is_allowed` says whether a key's value may be multiplied by a factor."""
        self._keys = list(keys)
        self._up, self._down = (
            _STEP * np.array([is_allowed(key, 1 + sign * _STEP) for key in keys])
            for sign in (1, -1)
        )
        for key in np.compress(self._up + self._down == 0, self._keys):
            raise InputError(
                f"{key} can neither rise nor fall a little from the study's value, so it has no "
                "elasticity. Choose another method."
            )
        self.factors = 1 + np.vstack([np.zeros(len(keys)), np.diag(self._up), -np.diag(self._down)])

    def elasticities(self, outcomes: np.ndarray) -> np.ndarray:
        """Return the elasticities by parameter, from outcomes by run. An outcome of 0 gives NaN."""
        middle, (higher, lower) = outcomes[0], np.split(outcomes[1:], 2)
        changes = (higher - lower) / np.where(middle == 0, np.nan, middle)
        return (changes.T / (self._up + self._down)).T

    def table(self, outcomes: np.ndarray, **axes: Sequence[object] | pd.Index) -> pd.DataFrame:
        """Return the elasticities in long form. `axes` labels the outcomes' further dimensions."""
        index = pd.MultiIndex.from_product([self._keys, *axes.values()], names=["parameter", *axes])
        return pd.Series(self.elasticities(outcomes).ravel(), index).reset_index(name="elasticity")

    def warnings(self, outcomes: np.ndarray, is_zero: Sequence[bool]) -> Iterator[str]:
        """Warn of misleading elasticities, given one outcome a run and which parameters are 0."""
        middle, (higher, lower) = outcomes[0], np.split(outcomes[1:], 2)
        if middle == 0:
            yield "The outcome is 0 at the study's values, so it has no elasticities."
            return
        above, below = (higher - middle) / (_STEP * middle), (middle - lower) / (_STEP * middle)
        is_kinked = np.abs(above - below) > _MAX_DISAGREEMENT * np.maximum(np.abs(above), 1)
        for index, key in enumerate(self._keys):
            if is_zero[index]:
                yield f"{key} is 0, so its elasticity is 0 however much it matters. Use a sweep."
            elif above[index] == below[index] == 0:
                yield f"A small change of {key} does not move the outcome at all."
            elif is_kinked[index] and self._up[index] and self._down[index]:
                yield (
                    f"The outcome is not smooth in {key}: its elasticity is {above[index]:.3g} "
                    f"from above and {below[index]:.3g} from below. Use a sweep."
                )
