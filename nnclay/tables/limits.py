"""Limits on the tables we read. Each is far above real use, and is checked before the work it guards."""

import csv

from nnclay.files import MEGABYTE

MAX_FILE_BYTES = 16 * 1024 * MEGABYTE  # CSV and Parquet files that are read piece by piece
MAX_WHOLE_BYTES = 1024 * MEGABYTE  # a file whose rows are all held in memory, as in training
MAX_WORKBOOK_BYTES = 200 * MEGABYTE  # workbooks and AGS files
MAX_EXPANDED_BYTES = 1024 * MEGABYTE  # a workbook once unzipped, or a Parquet row group
MAX_CELLS = 50_000_000  # the cells of a sheet, or of any table held in memory
SHEET_ROWS = 1_048_576  # Excel's own limit
MAX_COLUMNS = 2000
MAX_LINE_CHARACTERS = MEGABYTE

# The csv module's own limit on a cell is lower, and can only be set for the whole process.
csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
