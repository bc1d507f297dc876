"""What a branch may change: anything but the past."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.study import Study
from abm_core.errors import InputError, quote

if TYPE_CHECKING:
    from abm.model import Model


def changed_study(study: Study, scenario: str, settings: Mapping[str, Any]) -> Study:
    """Return the study that a branch follows, or refuse settings that cannot take effect."""
    changed = study.with_settings(settings) if settings else study
    for name in ("start", "length", "seed"):
        if getattr(changed._settings, name) != getattr(study._settings, name):
            raise InputError(f"A branch keeps the study's {name}. Change it before the run.")
    for key in settings:
        if (own := key.removeprefix("levers.")) in changed._setups.changes.get(scenario, ()):
            raise InputError(
                f"The scenario {quote(scenario)} sets {own} itself, so the branch would not "
                f"differ. Set scenarios.{scenario}.{own}, or follow another scenario."
            )
    return changed


def check_past(model: "Model", branch: "Model") -> None:
    """Refuse a branch in which the days completed are counted differently."""
    ours, theirs = model._as_run(), branch._as_run()
    for column in model._columns:
        if not np.array_equal(ours.total(column), theirs.total(column), equal_nan=True):
            raise InputError(
                f"These settings would change {column} on days that have passed. Leave the start "
                "and all sections as they are, and move levers instead."
            )
