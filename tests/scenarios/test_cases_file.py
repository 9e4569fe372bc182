"""Which rows of a cases file become cases."""

import pytest

from polhode import InputError
from polhode_scenarios.execution.plan import load

BREAK, FUEL = "spacecraft.booms.sdp1.break_m", "spacecraft.fuel_fraction"


@pytest.fixture
def cases(tmp_path):
    def read(text):
        (tmp_path / "cases.csv").write_text(text)
        found = load("mms", {"sweep.cases": str(tmp_path / "cases.csv")}).cases
        names = found.names(0, found.count)
        return next(iter(found.listed.values())).tolist(), names is not None and [
            name.decode() for name in names
        ]

    return read


def test_a_name_may_start_with_a_hash(cases, caplog):
    found = cases(f"name,{BREAK}\nnominal,5\n#2 wire cut,7\n# a remark\nworst,10\n")
    assert found == ([5, 7, 10], ["nominal", "#2 wire cut", "worst"])
    assert "line 3: starts with #" in caplog.text and "line 4" not in caplog.text


def test_a_row_of_numbers_that_is_commented_out_is_told(cases, caplog):
    assert cases(f"{BREAK}\n5\n#7\n10\n") == ([5, 10], False)
    assert "line 3: looks like a row" in caplog.text


def test_a_name_may_have_two_lines(cases):
    assert cases(f'name,{FUEL}\n"two\nlines",0.2\na,0.5\n') == ([0.2, 0.5], ["two\nlines", "a"])


@pytest.mark.parametrize("text", [f"{FUEL}\n50%\n12.3%\n", f"id;{FUEL}\na;50 %\nb;12,3 %\n"])
def test_a_fraction_may_be_in_percent(cases, text):
    assert cases(text)[0] == [0.5, 0.123]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"name,{FUEL}\na,TBD\nb,0.5\n", f"line 2: {FUEL} = 'TBD'"),
        (f"{FUEL}\nTBD\n0.5\n", f"line 2: {FUEL} = 'TBD'"),
        (f"{BREAK}\n50%\n", f"line 2: {BREAK} = '50%': is a percentage"),
        (f"name,{BREAK}\n,kg\na,5\n", "line 2: is a row of units, but 'kg'"),
        (f"name,{BREAK}\na,5\nb\n", f"line 3: .*{BREAK}"),
    ],
)
def test_a_bad_cell_is_named(cases, text, message):
    with pytest.raises(InputError, match=message):
        cases(text)


def test_a_total_is_left_out_and_told(cases, caplog):
    assert cases(f"name,{BREAK}\na,5\nb,7\nTotal:,12\n") == ([5, 7], ["a", "b"])
    assert "line 4: 'Total:' sums the rows above" in caplog.text


@pytest.mark.parametrize("last", ["Average,7.33", ",7.33", ",22", "all,22", "total,3", "max,10"])
def test_what_may_be_a_summary_is_run_and_told(cases, caplog, last):
    assert len(cases(f"name,{BREAK}\na,5\nb,7\nc,10\n{last}\n")[0]) == 4
    assert "line 5: " in caplog.text


@pytest.mark.parametrize("rows", ["min,1\nmean,5\nmax,9", "a,0\nb,5\nc,10\nd,15", "total loss,0"])
def test_honest_cases_raise_no_alarm(cases, caplog, rows):
    assert len(cases(f"name,{BREAK}\n{rows}\n")[0]) == len(rows.splitlines())
    assert not caplog.text
