"""Tables as teams have them: their own names, units, clocks and fill values."""

import tomllib

import numpy as np
import pytest

from polhode import Fit, InputError, formats
from polhode.time.instants import parse_time

EPOCH = parse_time("2016-12-31T23:59:50Z")  # Unix time 1483228790, ten seconds before a leap second
RANGE = {"propagate.rate_deg_s": {"bounds": [-1, 1]}}
RATE = {"spin_rate": {"columns": "Spin", "unit": "rpm"}}


def read(tmp_path, text, epoch=EPOCH, **mapping):
    (path := tmp_path / "own.csv").write_text(text, encoding="utf-8")
    fit = Fit(telemetry=[{"file": path, **mapping}], parameters=RANGE)
    return fit.measurements(epoch, 1000.0)


@pytest.mark.parametrize(
    ("first", "second", "time"),
    [
        (1483228790, 1483228810, {"format": "unix"}),
        (1483228790000, 1483228810000, {"format": "unix", "unit": "ms"}),
        (57754 - 10 / 86400, 57754 + 10 / 86400, {"format": "mjd"}),
        (2457754.5 + 26 / 86400, 2457754.5 + 47 / 86400, {"format": "jd", "scale": "TAI"}),
        (0, 0.35, {"format": "count", "unit": "min"}),
        (50, 71, {"format": "count", "epoch": "2016-12-31T23:59:00Z"}),
        ("2017-01-01 00:00:07", "2017-01-01 00:00:28", {"scale": "GPS"}),
    ],
)
def test_every_clock(tmp_path, first, second, time):
    data = read(tmp_path, f"T,Spin\n{second},5\n{first},10\n", time={"column": "T", **time}, **RATE)
    assert data.time_s == pytest.approx([0, 21], abs=1e-4)
    assert data.values.tolist() == [[60], [30]]


def test_units_gains_sigmas_and_conventions(tmp_path):
    text = "time_s,a,b,c,s,x,y,z,RA,e\n1,100,200,300,0.8,0,0,0.6,6,0.1\n"
    data = read(
        tmp_path,
        text,
        gyro={"columns": ["b", "a", "c"], "unit": "°/s", "gain": [0.01, -0.01, 0.01], "sigma": 0.5},
        ra={"columns": "RA", "unit": "h", "sigma_column": "e"},
        quaternion={"columns": ["x", "y", "z", "s"], "inverse": True},
    )
    found = {data.kinds[series]: row for row, series in enumerate(data.series)}
    assert data.values[found["gyro"]] == pytest.approx([2, -1, 3])
    assert data.sigma[found["gyro"]] == pytest.approx(0.5)
    assert data.values[found["axis"]] == pytest.approx([90, np.nan, np.nan], nan_ok=True)
    assert data.sigma[found["axis"], 0] == pytest.approx(1.5)
    assert data.values[found["quaternion"]] == pytest.approx([0, 0, -73.739795])


@pytest.mark.parametrize(
    ("fill", "rows"),
    [(-9999, range(25)), (-2000, range(10, 22)), (0, [3, 9]), (1e31, [0]), (812.5, [17])],
)
def test_fill_values_are_left_out_and_told(tmp_path, caplog, fill, rows):
    rates = np.random.default_rng(0).normal([1, -2, 20], 0.3, (40, 3))
    rates[rows] = fill
    lines = [f"{time + 1},{x},{y},{z}\n" for time, (x, y, z) in enumerate(rates)]
    data = read(tmp_path, "".join(["time_s,wx_deg_s,wy_deg_s,wz_deg_s\n", *lines]))
    assert sorted(set(range(1, 41)) - set(data.time_s)) == [row + 1 for row in rows]
    assert f"{len(rows)} of 40 rows is a fill value" in caplog.text
    times, rates = formats.read_gyro(tmp_path / "own.csv")
    np.testing.assert_array_equal(times, data.time_s)
    np.testing.assert_array_equal(rates, data.values)


@pytest.mark.parametrize(
    "values", [[20] * 30 + [20.125] * 3, 100 * 0.01 ** np.arange(20), np.sin(np.arange(50.0))]
)
def test_real_readings_are_no_fill(tmp_path, values):
    lines = [f"{time},{value}\n" for time, value in enumerate(values)]
    assert len(read(tmp_path, "".join(["time_s,spin_rate_rpm\n", *lines])).time_s) == len(values)


def test_a_stated_fill_value_needs_no_gap(tmp_path):
    assert read(tmp_path, "time_s,Spin\n1,5\n2,4\n3,6\n", fill=4, **RATE).time_s.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("mapping", "problem"),
    [
        ({"gyro": {"columns": ["a", "b"], "unit": "rpm"}}, r"\[0\].gyro.columns.*3 different"),
        ({"spin_rate": {"columns": "Spin"}}, "spin_rate.unit: is required"),
        ({"spin_rate": {"columns": "Spin", "unit": "?"}}, "must be one of deg/s"),
        ({"spin_rate": {"columns": "Spinn", "unit": "rpm"}}, "no column 'Spinn'.*nearest"),
        ({"gyros": {}}, "did you mean gyro"),
        ({"dec": {"columns": "Spin", "unit": "rad"}}, "dec has an impossible value"),
        ({"time": {"column": "time_s", "format": "jd"}, **RATE}, "line 2.*not between 1957"),
        ({"time": {"column": "T", "epoch": "2020-01-01"}}, 'needs format = "count"'),
        ({}, "polhode inspect"),
    ],
)
def test_a_wrong_mapping_is_explained(tmp_path, mapping, problem):
    with pytest.raises(InputError, match=problem):
        read(tmp_path, "time_s,Spin\n1,5\n2,4\n3,6\n4,7\n5,8\n", **mapping)


def test_a_file_named_twice_counts_once(tmp_path):
    (path := tmp_path / "a.csv").write_text("time_s,spin_period_s\n1,5\n2,4\n")
    data = Fit(telemetry=[path, path], parameters=RANGE).measurements(None, 10.0)
    assert data.values.tolist() == [[5], [4]]


@pytest.mark.parametrize("compare", [None, "spin-rate"])
def test_a_lone_file_gives_the_same_as_a_list_of_one(tmp_path, compare):
    (path := tmp_path / "a.csv").write_text("time_s,spin_rate_rpm,dec_deg\n1,5,3\n2,4,3\n")
    for telemetry in path, [path]:
        data = Fit(telemetry=telemetry, parameters=RANGE, compare=compare).measurements(None, 9)
        assert data.kinds == ("spin_rate", "axis")
        np.testing.assert_array_equal(
            data.values, [[30, np.nan], [np.nan, 3], [24, np.nan], [np.nan, 3]]
        )


def test_compare_needs_rates(tmp_path):
    (path := tmp_path / "a.csv").write_text("time_s,dec_deg\n1,3\n2,3\n")
    for telemetry in path, [path]:
        with pytest.raises(InputError, match=r"fit\.compare.*needs telemetry with such rates"):
            Fit(telemetry=telemetry, parameters=RANGE, compare="rate").measurements(None, 9)


def test_the_mapping_that_inspect_suggests_reads_the_table(tmp_path):
    (path := tmp_path / "own.csv").write_text(
        "MJD;gyroX [rad/s];gyroY [rad/s];gyroZ [rad/s];Gyro temp\n57754,0;0,1;0,2;0,3;20\n"
    )
    entry = tomllib.loads("\n".join(formats.inspect(path).advice))["fit"]
    data = Fit(**entry, parameters=RANGE).measurements(EPOCH, 100.0)
    assert data.time_s == pytest.approx([11])
    assert data.values[0] == pytest.approx(np.degrees([0.1, 0.2, 0.3]))
