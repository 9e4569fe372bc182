"""The names in a cases file reach the result and all that is made from it."""

import csv
from pathlib import Path

import pytest

from tests.scenarios.helpers import assert_identical, loopback_client, stop_after

NAMES = ["nominal", "#2 wire cut", "Ørsted, " + "long " * 20 + "name", "out of range"]
SWEEP = {"sweep": {"cases": "cases.csv", "grid": {"rod.cm_m[2]": [1, 2]}}}
EACH_TWICE = [name for name in NAMES for _ in range(2)]


@pytest.fixture(autouse=True)
def _cases_file(toy):
    with open("cases.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(
            [("Name", "rod.break_m"), *zip(NAMES, [1, 2, 3, -1], strict=True)]
        )


def test_names_are_stored_and_label_the_cases_in_xarray(toy):
    result = toy(SWEEP, chunk_cases=2)
    assert result["case_name"].tolist() == EACH_TWICE
    with result.to_xarray() as dataset:
        assert dataset["left_m"].coords["case_name"].values.tolist() == EACH_TWICE
    assert toy(SWEEP, case=3)["case_name"].tolist() == ["#2 wire cut"]


def test_names_are_shown_exported_and_reported(toy, cli):
    toy(SWEEP, "named.h5")
    shown = cli("show", "named.h5")[1]
    assert cli("report", "named.h5", "-o", "page.html")[0] == 0
    page = Path("page.html").read_text(encoding="utf-8")
    assert all(name in shown and name in page for name in NAMES)
    assert cli("export", "named.h5", "-o", "out.csv", "--dataset", "left_m")[0] == 0
    with open("out.csv", newline="", encoding="utf-8") as file:
        assert list(dict.fromkeys(row["case_name"] for row in csv.DictReader(file))) == NAMES


def test_a_cell_out_of_range_is_named_by_line_and_column(toy):
    assert "cases.csv, line 5: rod.break_m = -1.0" in toy(SWEEP).warnings[-1]


def test_names_survive_a_stop(toy):
    with pytest.raises(KeyboardInterrupt):
        toy(SWEEP, "stopped.h5", chunk_cases=1, workers=1, progress=stop_after(2))
    assert_identical(toy(SWEEP, "stopped.h5", chunk_cases=3), toy(SWEEP))


def test_names_survive_a_cluster(toy):
    with loopback_client() as client:
        assert toy(SWEEP, client=client, chunk_cases=3)["case_name"].tolist() == EACH_TWICE
