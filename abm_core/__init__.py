"""What every epiloom package stands on: scheduler, cohort contract, draws, tables and errors."""

from abm_core.errors import InputError

__all__ = ["InputError"]
