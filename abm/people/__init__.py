"""Survey households on hourly schedules, after Kaffai and Heiberger 2021.

`settings` and `disease` are the study's `[people]` section, `blueprint` turns it into arrays, and
`cohort` runs `kernel` on them. `docs/people.md` describes the model.
"""
