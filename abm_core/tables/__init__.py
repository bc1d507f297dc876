"""The one reader for users' tables.

`formats` and `delimited` turn a file into a grid of text, `framing` finds the `table` in it, and
`cells` reads `numbers` and `dates` from it, with errors that name the row and column.
"""
