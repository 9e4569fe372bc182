import csv
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polhode.core.errors import InputError
from polhode.formats.tables.table import Table
from polhode.formats.tables.writer import write_table
from polhode.time.instants import format_times, parse_times

CLEAN = "time,sv,x_km\n2020-06-25T00:00:00Z,G01,1234.5\n2020-06-25T00:00:30Z,G02,-2e-3\n"
COLUMNS = {"times": ["time"], "texts": ["sv"], "numbers": ["x_km"]}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAVED_FORMS = {
    "clean": CLEAN,
    "semicolons": SEMICOLONS,
    "semicolons and points": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and commas": SEMICOLONS.replace(";", "\t"),
    "aligned": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "quoted decimal comma": CLEAN.replace("1234.5", '"1234,5"'),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands and commas": SEMICOLONS.replace("1234", "1.234"),
    "minus sign": CLEAN.replace(",-", ",\u2212"),
    "fortran": CLEAN.replace("e-3", "D-03"),
    "title": "Pass 7, day 177\nexported,2020\n\n" + CLEAN,
    "separator line": "sep=;\n" + SEMICOLONS,
    "blank rows": CLEAN.replace("\n", "\n,,\n\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "comments": "# " + CLEAN + "# the end\n",
    "joined files": CLEAN.replace("5\n", "5\ntime,sv,x_km\n"),
    "case and order": 'X (km),Note,SV,TIME\n1234.5,"a,\nb",G01,2020-177T00:00\n'
    "-.002,,G02,25.06.2020 0:00:30",
}


def read(path):
    return Table(path, ["time", "sv", "x_km"]).read(**COLUMNS)


@pytest.mark.parametrize("form", SAVED_FORMS)
@pytest.mark.parametrize("rows", [1, 100])
def test_files_as_people_save_them_equal_the_clean_one(saved, form, rows):
    found = Table(saved(SAVED_FORMS[form]), ["time", "sv", "x_km"]).read(**COLUMNS, rows=rows)
    assert format_times(found["time"]).tolist() == ["2020-06-25T00:00:00", "2020-06-25T00:00:30"]
    assert found["sv"].tolist() == ["G01", "G02"]
    assert found["x_km"].tolist() == [1234.5, -0.002]


@pytest.mark.parametrize("form", ["clean", "semicolons", "tabs", "aligned", "title", "blank rows"])
def test_the_header_is_found_without_known_names(saved, form):
    assert Table(saved(SAVED_FORMS[form])).headers == ["time", "sv", "x_km"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-2e-3", "#VALUE!"), "line 3: x_km = '#VALUE!': is not a finite number"),
        (CLEAN.replace("-2e-3", "inf"), "line 3: x_km = 'inf'"),
        (CLEAN.replace("-2e-3", "1_0"), "line 3: x_km = '1_0'"),
        (CLEAN.replace("-2e-3", ""), "line 3: x_km = '': a number is required"),
        (CLEAN.replace("-2e-3", "2,5"), "line 3: has 4 cells, but the header has 3"),
        (CLEAN.replace("-2e-3", '"2,5"'), "line 3: .* as their decimal mark"),
        (CLEAN.replace("-2e-3", '"2,500"'), "line 3: .* or a thousands separator"),
        (SEMICOLONS.replace("-2e-3", "2.500"), "line 3: .* or a thousands separator"),
        (CLEAN.replace(",", "\t").replace("1234.5", "1,234"), "line 2: .* thousands separator"),
        (CLEAN.replace(",-2e-3", ""), "line 3: has 2 cells"),
        (CLEAN.replace("1234.5", '"1234.5'), "line 2: a quotation mark is never closed"),
        (CLEAN.replace("2020-06-25T", "05/06/2020 "), "line 2: time = .* day first or month first"),
        (CLEAN.replace("x_km", "x_m"), "line 1: there is no column 'x_km' .the nearest is 'x_m'"),
        (CLEAN.replace("sv", "sv,SV"), "line 1: the column 'sv' appears twice"),
        ("time,sv,x_km\n", "no rows below the header"),
        ("1,2,3\n4,5,6\n", "no header line"),
        ("", "is empty"),
    ],
    ids=range(17),
)
def test_what_is_damaged_or_ambiguous_is_refused_with_its_line(saved, content, message):
    with pytest.raises(InputError, match=rf"input\.txt.*{message}"):
        read(saved(content))


def test_each_column_may_have_its_own_decimal_mark(saved):
    rows = Table(saved("a;b\n0,5;0.25\n1,250;1.250\n")).read(numbers=["a", "b"])
    assert rows.stack("a", "b").tolist() == [[0.5, 0.25], [1.25, 1.25]]


def test_decimal_commas_leave_text_alone(saved):
    rows = Table(saved("name;x\na, b.;0,5\n")).read(texts=["name"], numbers=["x"])
    assert (rows["name"][0], rows["x"][0]) == ("a, b.", 0.5)


def test_accents_and_spaces_are_stored_one_way(saved):
    rows = Table(saved("name,x\nBore\u0301al\u00a01,1\n")).read(texts=["name"])
    assert rows["name"].tolist() == ["Bor\u00e9al 1"]


def test_a_callers_check_gets_the_line_too(saved):
    rows = read(saved(SAVED_FORMS["title"]))
    with pytest.raises(InputError, match=r"line 6: x_km = -0\.002: must be positive"):
        rows.require(rows["x_km"] > 0, "x_km", "must be positive")


def test_a_later_block_may_settle_the_order_of_day_and_month(saved):
    path = saved("time,x\n12/06/2020,1\n13/06/2020,2\n01/07/2020,3\n")
    days = format_times(Table(path).read(times=["time"], rows=1)["time"]).astype("U10")
    assert days.tolist() == ["2020-06-12", "2020-06-13", "2020-07-01"]


def test_streaming_memory_does_not_grow_with_the_file(saved):
    def peak(rows):
        table = Table(saved("note,x\n" + f"{'n' * 400},1.5\n" * rows))
        tracemalloc.start()
        assert sum(map(len, table.blocks(numbers=["x"], rows=1000))) == rows
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(60_000) < 1.2 * peak(15_000)


@given(values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_written_numbers_and_instants_read_back_exactly(tmp_path_factory, values):
    path = tmp_path_factory.mktemp("table") / "out.csv"
    times = parse_times(["2016-12-31T23:59:60.000000001"] * len(values))
    write_table(path, [{"time": times, "x": values}] * 2)
    rows = Table(path).read(times=["time"], numbers=["x"])
    assert rows["x"].tolist() == values * 2
    assert (rows["time"] == times[0]).all()


def test_each_kind_of_number_keeps_its_value_beside_text(tmp_path):
    columns = {
        "a": [np.nan, 5e-324, -np.inf],
        "b": np.array([np.inf, 0.1, np.nan], ">f4"),
        "text": ["null", "100%", "],["],
        "signed": [-(2**63), 2**53 + 1, 0],
        "unsigned": np.array([2**64 - 1, 1, 2], np.uint64),
        "flag": [True, False, True],
    }
    write_table(tmp_path / "out.csv", columns)
    assert (tmp_path / "out.csv").read_text().splitlines()[1:] == [
        "nan,inf,null,-9223372036854775808,18446744073709551615,1",
        "5e-324,0.10000000149011612,100%,9007199254740993,1,0",
        '-inf,nan,"],[",0,2,1',
    ]


def test_text_is_written_so_that_a_spreadsheet_keeps_it_as_text(tmp_path):
    names = ["=1+1", " @SUM(A1)", "-2+3", "a;=1", 'say "a,b"\n', "sdp-1"]
    write_table(tmp_path / "out.csv", {"+name": names, "x": np.full(6, -1.0)})
    with open(tmp_path / "out.csv", newline="") as file:
        first, second = zip(*csv.reader(file), strict=True)
    assert first == ("'+name", "'=1+1", "' @SUM(A1)", "'-2+3", "a;'=1", 'say "a,b"\n', "sdp-1")
    assert set(second[1:]) == {"-1.0"}


def test_a_failed_write_keeps_the_earlier_file(saved):
    path = saved("earlier")
    with pytest.raises(ValueError, match="shape"):
        write_table(path, {"a": [1, 2], "b": [1]}, overwrite=True)
    assert path.read_text() == "earlier"
    assert list(path.parent.iterdir()) == [path]
