"""Compartmental models of whole regions, one subpackage a model.

Each model has the same modules, and each imports only earlier ones: `settings` (its section of a
study), `kernel` (its compiled equations), `blueprint` (its inputs, read and checked), `cohort` (one
run) and `figures` (its part of the report). The modules beside this one are what the models share.
"""

__all__: list[str] = []
