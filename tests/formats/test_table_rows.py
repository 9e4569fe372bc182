"""No line of a table is dropped, or taken for a row, without a word."""

import pytest

from polhode.core.errors import InputError
from polhode.formats.tables.table import Table
from polhode.formats.tables.time_tags import timed_rows

ROWS = "time_s,x\n0,1.5\n1,2.5\n"


def read(path):
    return Table(path, ["time_s", "x", "y"]).read(numbers=["time_s", "x"])["x"].tolist()


def test_a_row_that_is_commented_out_is_told(saved, caplog):
    assert read(saved(ROWS + "#2,3.5\n# 3,4.5\n")) == [1.5, 2.5]
    assert "line 4: looks like a row, but starts with #" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("-1,0.5\n" + ROWS, "line 1: looks like a row, but is above the header"),
        (ROWS + "time_s,x,y\n2,3.5,0\n", "line 2: looks like a row, but is above"),
        ("n,time_s,x\n1,0,1.5\n2,1,2.5\nMean,0.5,2\n", "line 4: is marked 'Mean'"),
        ('n,time_s,x\n",0,1.5\n",1,2.5\n', "line 2: quotation marks join into one row"),
    ],
)
def test_a_line_that_may_or_may_not_be_a_row_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(content))


def test_sensors_may_each_have_a_row_at_one_time(saved):
    times, _ = timed_rows(Table(saved("time_s,x,y\n0,1,\n0,,2\n1,3,\n1,,4\n")), ["x", "y"])
    assert times.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(
    "content",
    [
        "Pass 7\nexported,2020-06-25\n# 3 sensors, 2 good\n" + ROWS + "# the end, at last\n",
        'time_s,x,note\n0,1.5,"two\n#3 lines\n"\n1,2.5,"last\n"\n',
        "time_s,x,mode\n0,1.5,average\n1,2.5,average\n",
    ],
)
def test_titles_and_comments_raise_no_alarm(saved, caplog, content):
    assert read(saved(content)) == [1.5, 2.5]
    assert not caplog.text


def test_a_quoted_cell_keeps_a_line_that_starts_like_a_comment(saved):
    rows = Table(saved('n,x\n"a\n#b",1\n'), ["x"]).read(texts=["n"])
    assert rows["n"].tolist() == ["a\n#b"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ROWS.replace("x\n", "x\ns,deg/s\n"), "line 2: is a row of units, but 'deg/s' under x"),
        (ROWS + "Total,4\n", "line 4: time_s = 'Total'"),
        (ROWS + "2 rows\n", "line 4: .* none for the column 'x'"),
        (ROWS + "2,50%\n", "line 4: x = '50%': is a percentage"),
    ],
)
def test_a_bad_cell_is_named_by_row_and_column(saved, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(content))
