"""Surveillance data: cases, deaths, beds or doses, read from tables as they are published.

`rows` reduces a table to one row for each count, with the help of `titles`, `columns`, `dates` and
`labels`. `parts` sorts those by region and age and finds the totals among them, `kinds` tells what
kind of series they are, and `gaps` fills in what is missing. `reports` joins these steps.
`series` is its public face, and `regional` matches it to a model's regions.
"""
