"""Every reader's way from a file to typed rows, however the file was saved.

opening   a file to sheets, through `delimited`, `workbook`, `columnar` or `documents`
finder    a sheet to the table under its header
body      a table to its data rows, if the words around them agree with its `units`
rows      their cells to arrays, through `numbers` and `dates`
"""
