"""Users' files: streams of rows, cost matrices, and CSV that is safe to open."""

from coolnet._tables.files.export import csv_cells, write_matrix
from coolnet._tables.files.formulas import original_cell
from coolnet._tables.files.matrix import Matrix, read_matrix
from coolnet._tables.files.options import FileOptions
from coolnet._tables.files.rows import Rows, RowSpec
from coolnet._tables.files.skips import Skips
from coolnet._tables.files.table import Table, open_table
from coolnet._tables.levels import Labels

__all__ = [
    "FileOptions",
    "Labels",
    "Matrix",
    "RowSpec",
    "Rows",
    "Skips",
    "Table",
    "csv_cells",
    "open_table",
    "original_cell",
    "read_matrix",
    "write_matrix",
]
