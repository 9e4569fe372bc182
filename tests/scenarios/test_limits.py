"""Limits on any dataset: what is stored, and what the views say of it."""

import re
from pathlib import Path

import numpy as np
import pytest

import polhode
from polhode.core.errors import InputError
from polhode_scenarios import load_spacecraft, open_result, with_limits
from polhode_scenarios.scenario.peaks import peaks
from polhode_scenarios.views import exceedances
from tests.scenarios.helpers import assert_identical, loopback_client, stop_after

SHORT = {"short": {"dataset": "left_m", "min": 3.0}}
BREAKS = {"samples": 1024, "random": {"rod.break_m": {"uniform": [0.0, 10.0]}}}


def intervals(text):
    found = re.findall(r"([\d.]+) % \(([\d.]+) to ([\d.]+) %\)", text)
    return np.array(found, float) / 100


def test_numbers_elements_reductions_and_swept_keys(toy):
    limits = SHORT | {
        "one": {"dataset": "spread_m2[2][2]", "min": 0.5, "max": 5},
        "all": {"dataset": "spread_m2", "max": 5},
        "end": {"dataset": "walk_m_last", "max": 4},
        "input": {"dataset": "rod.cm_m[0]", "max": 1},
    }
    grid = {"rod.break_m": [2.0, 5.0], "rod.cm_m[0]": [0.0, 3.0], "rod.cm_m[2]": [0.5, 2.0]}
    output = {"keep": ["limit_exceeded"], "reduce": {"walk_m": ["last"]}}
    result = toy({"sweep": {"grid": grid}, "limits": limits, "output": output})
    left, x, z = (result[key] for key in grid)
    expected = [left < 3, z < 1, x > 2, result["walk_m_last"] > 4, x > 1]
    assert result["limit_names"].tolist() == list(limits)
    assert (result["limit_exceeded"] == np.transpose(expected)).all()
    assert (result["limit_value"][:, 1] == z**2).all()
    assert "left_m" not in result and "limit_time_s" not in result
    assert "not a random sample" in result.summary() and "confidence" not in result.summary()


def test_failed_and_refused_cases_break_every_limit(toy):
    Path("cases.csv").write_text("name,rod.break_m\nfails,0\ngood,5\nimpossible,11\n")
    limits = {"long": {"dataset": "left_m", "max": 9}, "high": {"dataset": "walk_m", "max": 99}}
    for chunk_cases in (1, 3):
        result = toy({"sweep": {"cases": "cases.csv"}, "limits": limits}, chunk_cases=chunk_cases)
        assert result["limit_exceeded"].tolist() == [[1, 1], [0, 0], [1, 1]]
        assert result["limit_time_s"].tolist() == [[0, 2], [np.inf, np.inf], [0, 0]]
    assert "failed count as breaking every limit (2 of 3)" in result.summary()


def test_a_case_runs_again_by_its_name(toy, cli):
    Path("cases.csv").write_text("name,rod.break_m\nroot,1\ntip,9\ntwice,2\ntwice,3\n")
    result = toy({"sweep": {"cases": "cases.csv"}, "limits": SHORT}, "a.h5")
    assert re.search(r"short +0 +1 +root +1\n", result.summary())
    assert cli("run", "a.h5", "--case", "tip", "-o", "b.h5")[0] == 0
    assert open_result("b.h5")["left_m"] == [9]
    assert "names 2 cases" in cli("run", "a.h5", "--case", "twice")[2]
    assert "the name of a row" in cli("run", "a.h5", "--case", "top")[2]


def test_the_interval_follows_the_method(toy):
    widths = {}
    for method in "sobol", "random":
        result = toy({"sweep": BREAKS | {"method": method}, "limits": SHORT})
        value, low, high = intervals(result.summary())[0]
        assert value == pytest.approx(result["limit_exceeded"].mean(), abs=6e-4)
        assert low < 0.3 < high
        widths[method] = high - low
    assert widths["random"] == pytest.approx(2 * 1.96 * np.sqrt(0.21 / 1024), rel=0.1)
    assert widths["sobol"] < widths["random"] / 3


def test_a_limit_that_no_case_breaks(toy):
    result = toy({"sweep": BREAKS, "limits": {"long": {"dataset": "left_m", "max": 10}}})
    assert "the limit long is 0 % (0 to 0.36 %)" in result.summary()


def test_each_point_of_a_grid_has_its_own_probability(toy, monkeypatch):
    draws = {"samples": 300, "random": {"rod.cm_m[2]": {"uniform": [0, 1]}}}
    tables = {
        "sweep": draws | {"grid": {"rod.marks_m.a[2]": [0.2, 0.7, -0.1]}},
        "rod": {"marks_m": {"a": [0, 0, 0]}},
        "limits": {"high": {"dataset": "spread_m2[2][2]", "max": 1}},
    }
    result = toy(tables)
    _, low, high = intervals(result.summary()).T
    assert (low <= [0.7, 0.2, 0.7, 0]).all() and (high > [0.7, 0.2, 0.7, 0]).all()
    assert "greatest at a[2] = 0.7" in result.summary()
    monkeypatch.setattr(exceedances, "_BLOCK_CELLS", 37)
    assert toy(tables).summary() == result.summary()
    monkeypatch.setattr(exceedances, "MOST_POINTS", 2)
    assert (intervals(toy(tables).summary()) == intervals(result.summary())[:3]).all()


def test_the_worst_case_runs_again_in_full(toy, cli):
    limits = SHORT | {"end": {"dataset": "walk_m_last", "max": 9}}
    output = {"keep": [], "reduce": {"walk_m": ["last"]}}
    result = toy({"sweep": BREAKS, "limits": limits, "output": output}, "a.h5")
    worst = result["rod.break_m"].argmin()
    assert f"{result['rod.break_m'][worst]:.6g}" in result.summary()
    command = re.search("`polhode (.*?)`", result.summary())[1].replace("RESULT", "a")
    status, text, _ = cli(*command.split(), "-o", "b.h5")
    alone = open_result("b.h5")
    assert status == 0 and "Limits that are broken: short." in text
    assert alone["case"] == [worst] and {"walk_m", "left_m", "noise"} <= set(alone)
    assert (alone["limit_value"] == result["limit_value"][worst]).all()


def test_the_probability_against_time(toy, cli):
    limits = SHORT | {"high": {"dataset": "walk_m", "max": 8}}
    tables = {"sweep": BREAKS, "limits": limits, "walk": {"steps": 9}, "output": {"keep": []}}
    result = toy(tables, "a.h5")
    line = re.search(r"by 8 s\n.*\n +high (.*)", result.summary())[1]
    expected = [(result["limit_time_s"][:, 1] <= time).mean() for time in (2, 4, 6, 8)]
    assert intervals(line)[:, 0] == pytest.approx(expected, abs=6e-4)
    figures = result.plot(figures=["limits", "limits-over-time"])
    assert figures["limits-over-time"].axes[1].lines[0].get_ydata()[-1] == expected[-1]
    levels, shares = figures["limits"].axes[0].lines[0].get_data()
    assert np.interp(3.0, levels[::-1], shares[::-1]) == pytest.approx(0.3, abs=0.01)
    assert cli("report", "a.h5", "-o", "a.html")[0] == 0
    page = Path("a.html").read_text()
    assert page.index("probability of breaking any limit") < page.index("<h2>Figures")


def test_resuming_and_dask_change_nothing(toy):
    limits = SHORT | {"high": {"dataset": "walk_m", "max": 8}}
    tables = {"sweep": BREAKS | {"samples": 128}, "limits": limits, "walk": {"pause_s": 0.002}}
    expected = toy(tables)
    with pytest.raises(KeyboardInterrupt):
        toy(tables, "a.h5", chunk_cases=5, workers=1, progress=stop_after(20))
    with loopback_client() as client:
        resumed = toy(tables, "a.h5", chunk_cases=40, client=client)
    assert_identical(resumed, expected)
    assert resumed.summary() == expected.summary()


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        (1.5, "limits.a: = 1.5: must be a table"),
        ({"dataset": "left_m"}, "limits.a.max: is required"),
        ({"dataset": "left_m", "min": 2, "max": 1}, "must not be above max"),
        ({"dataset": "left_m", "max": float("nan")}, "limits.a.max"),
        ({"dataset": "left_m", "max": True}, "limits.a.max"),
        ({"dataset": "lft_m", "max": 1}, "limits.a.dataset.*left_m"),
        ({"dataset": "side", "max": 1}, "must hold numbers"),
        ({"dataset": "noise", "max": 1}, "limits.a.dataset.*noise"),
        ({"dataset": "walk_m[1]", "max": 1}, "is one number"),
        ({"dataset": "spread_m2[3]", "max": 1}, "has 3 by 3 elements"),
    ],
)
def test_refusals(toy, limit, message):
    with pytest.raises(InputError) as refusal:
        toy({"limits": {"a": limit}})
    assert re.search(message.replace(": =", ":? ="), str(refusal.value))


def test_limits_on_the_result_of_a_function(tmp_path):
    broken = load_spacecraft("mms").with_values({"booms.sdp1.break_m": np.linspace(1, 58, 9)})
    found = polhode.equilibrium(broken)
    limit = float(np.sort(found.coning_deg)[5])
    judged = with_limits(found, {"coning": {"dataset": "coning_deg", "max": limit}})
    assert (judged["limit_exceeded"][:, 0] == (found.coning_deg > limit)).all()
    assert "broken in 3 of the 9 cases" in open_result(judged.save(tmp_path / "a.h5")).summary()


@pytest.mark.parametrize("phase", np.linspace(0.2, 3.0, 8))
def test_a_brief_excursion_between_uneven_outputs(phase):
    times = 0.7 * np.arange(7) + 0.04 * np.sin(np.arange(7))
    found = peaks(times, np.cos(times - phase), {}, level=0.98)
    assert found.greatest == pytest.approx(1.0, abs=0.007)
    if phase > 0.21:
        assert found.crossing_s == pytest.approx(phase - np.arccos(0.98), abs=0.03)


@pytest.mark.parametrize("place", range(1, 9))
def test_a_jump_does_not_overshoot(place):
    times = np.arange(9.0)
    series = (times >= place) - 1e-3 * times
    for history in series, series[::-1]:
        assert peaks(times, history, {}).greatest == series.max()
    assert place - 1 < peaks(times, series, {}, level=0.5).crossing_s < place


def test_a_rough_history_near_its_limit_gets_a_warning(toy):
    """The walk of seed 2 turns by 3 radians in a step, which its outputs cannot follow."""
    tables = {"sweep": {"seed": 2}, "walk": {"steps": 12}}
    highest = toy(tables)["walk_m"].max()
    for level, count in (highest + 0.05, 1), (highest + 2.0, 0):
        result = toy(tables | {"limits": {"high": {"dataset": "walk_m", "max": level}}})
        assert not result["limit_exceeded"].any()
        assert sum("may break it between" in text for text in result.warnings) == count
