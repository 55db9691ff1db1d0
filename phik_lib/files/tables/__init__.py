"""Tables, from bytes to numbers.

`table` finds the header and the cells of a text file, a workbook or a data frame. `columns` says
which column holds what, `rows` keeps the rows that are wanted, and `cells` turns them into numbers.
`records` holds a long table by its columns, `clock` reads its times, and `stations` joins it with
a table of coordinates. `exports` is the quick way through a solver's large table.
"""
