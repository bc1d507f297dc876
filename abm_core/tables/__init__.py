"""The one reader for users' tables. A file passes through these modules in turn.

1. `formats` recognises the file format and returns sheets of raw text. New formats are added there.
   It calls on `archives`, and on a module for each family of formats.
2. `table` finds the heading and the rows of data in a sheet, and looks up columns by title.
3. `cells` reads a column as text, numbers or `dates`, with errors that name the row and column.
"""
