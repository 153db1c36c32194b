"""Bounds on one raw file, well above PJM's largest. docs/reference/input-files.md states them."""

GIB = 1 << 30

UNPACKED_BYTES = 64 * GIB  # a year of hourly prices for all nodes is about 15 GiB
# Real exports pack 5 to 50 times smaller. Deflate's own ceiling is 1,032.
PACKING_RATIO = 400
PACKING_RATIO_FROM_BYTES = 64 << 20
FILES_IN_ARCHIVE = 20_000  # a folder for each node

WORKBOOK_UNPACKED_BYTES = 2 * GIB
WORKBOOK_MEMORY_BYTES = 4 * GIB
WORKBOOK_SECONDS = 300
SHEETS = 100
SHEET_CELLS = 40_000_000

DOCUMENT_BYTES = 512 << 20  # JSON and XML
COLUMNS = 1_000
LINE_BYTES = 1 << 20
HEADER_ROWS = 200
ROWS = 10_000_000  # of a table that is held whole
STREAMED_ROWS = 1_000_000_000  # of hourly prices
NODES = 100_000  # in one month of hourly prices
