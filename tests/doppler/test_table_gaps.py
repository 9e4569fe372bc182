"""Doppler tables with blank cells, empty columns and repeated rows."""

import numpy as np
import pytest

from polhode.doppler.table import STATE, read_table
from polhode.formats.tables.table import BLOCK_ROWS


def shifts(tmp_path, header, rows):
    (path := tmp_path / "doppler.csv").write_text("\n".join([header, *rows]) + "\n")
    return np.concatenate([block.shift for block in read_table(path, ["a", "b"])]).tolist()


@pytest.mark.parametrize(
    "row", ["00:02,G01,a,", "00:02,G01,a,null", "00:02,,a,2e-6", "00:02,G01,,2e-6"]
)
def test_a_row_with_a_blank_cell_is_named_and_left_out(tmp_path, caplog, row):
    rows = [f"2024-03-14T10:{each}" for each in ("00:01,G01,a,1e-6", row, "00:03,G01,b,3e-6")]
    assert shifts(tmp_path, "time,sv,antenna,doppler", rows) == [1e-6, 3e-6]
    assert "line 3: has no" in caplog.text


@pytest.mark.parametrize("empty", [("antenna",), ("sv_clock_drift",), STATE])
def test_an_empty_optional_column_counts_as_absent(tmp_path, empty):
    rows = [f"2024-03-14T10:00:0{n},G01,{n}e-6" + "," * len(empty) for n in (1, 2)]
    assert shifts(tmp_path, ",".join(["time,sv,doppler", *empty]), rows) == [1e-6, 2e-6]


def test_a_repeated_row_counts_once_wherever_it_stands(tmp_path):
    times = np.datetime64("2024-03-14T10:00:00") + np.arange(BLOCK_ROWS + 100) // 3
    rows = [f"{time},G0{1 + n % 3},1e-6" for n, time in enumerate(times)]
    assert len(shifts(tmp_path, "time,sv,doppler", [rows[5], *rows, *rows[:50]])) == len(rows)
