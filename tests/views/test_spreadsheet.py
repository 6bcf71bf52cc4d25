"""Exported CSV, against the standard library's writer."""

import csv
import io
import math
import random

import numpy as np

from pdrsim.views.spreadsheet import cell, write_csv

CELLS = [0, -3, 1.5, -2e-9, math.nan, math.inf, np.float64(0.1), None, True, "", "site 1", "a → b"]
CELLS += ["=1+1", " @x", "'=1", "\tx", "\u00a0+x", "-inf", "-4", "a,b", 'a"b', "a\nb", "a\rb"]
CELLS += ["nan", "None", "Hernani", "a-b", "it's"]


def test_rows_of_any_cells_are_written_as_the_csv_module_writes_them(tmp_path):
    draw = random.Random(0)
    rows = [draw.choices(CELLS, k=draw.randint(2, 4)) for _ in range(5000)]
    write_csv(tmp_path / "rows.csv", rows)
    csv.writer(expected := io.StringIO()).writerows([map(cell, row) for row in rows])
    assert (tmp_path / "rows.csv").read_bytes() == expected.getvalue().encode()
