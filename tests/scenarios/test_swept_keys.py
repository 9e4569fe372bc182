"""Sweeps over names, ranges and factors, blank cells, and keys that only the sweep gives."""

from pathlib import Path

import numpy as np
import pytest

from polhode import InputError, Status
from polhode_scenarios import run
from polhode_scenarios.execution.plan import load

BOOM, TENSOR = "spacecraft.booms.*", "spacecraft.body.inertia_kg_m2"
TWO_SETS = """\
1 27386U 02009A   16249.14961597  .00000004  00000-0  15306-4 0  9994
2 27386  98.2759 299.6736 0001263  83.7600 276.3746 14.37874511760117
1 22076U 92052A   14163.17066206 -.00000054  00000-0  28497-4 0  2018
2 22076  66.0407 248.1072 0007707 272.4947 118.5262 12.80986122 21470
"""
TUMBLER = {
    "analysis": "propagate",
    "spacecraft": {"body": {"mass_kg": 3e3, "inertia_kg_m2": np.diag([28e3, 27e3, 7e3])}},
    "propagate": {"spin_period_s": 200.0, "duration_s": 600.0},
}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mms(sweep, overrides=None, **options):
    tables = {"extends": "mms", "sweep": sweep}
    return run(tables, "a.h5", overrides=overrides, overwrite=True, **options)


def columns(tables):
    cases = load(tables).cases
    return cases.columns(0, cases.count)


def test_a_blank_cell_leaves_the_scenarios_own_value():
    keys = "booms.sdp1.break_m", "booms.sdp1.deployed_m", "booms.sdp3.break_m", "fuel_fraction"
    rows = [("20", "", "", ""), ("", "40", "", "0.9"), ("", "", "7", "")]
    lines = [[f"spacecraft.{key}" for key in keys], *rows]
    Path("cases.csv").write_text("\n".join(map(",".join, lines)))
    own = {"spacecraft.fuel_fraction": 0.3, "spacecraft.booms.sdp3.break_fraction": 0.5}
    base = {"spacecraft": {"fuel_fraction": 0.3, "booms": {"sdp3": {"break_fraction": 0.5}}}}
    found = run({"extends": "mms", "sweep": {"cases": "cases.csv"}} | base, "all.h5")
    for number, row in enumerate(rows):
        given = {key: float(cell) for key, cell in zip(lines[0], row, strict=True) if cell}
        alone = mms({}, own | given)
        for name in "mass_kg", "inertia_kg_m2":
            assert found[name][number] == pytest.approx(alone[name][0], rel=1e-12)


def test_a_blank_with_no_value_behind_it_is_refused():
    Path("cases.csv").write_text("name,equilibrium.spin_rate_deg_s\na,18\nb,\n")
    with pytest.raises(InputError, match=r"line 3.*spin_rate_deg_s: is blank"):
        mms({"cases": "cases.csv"})


def test_a_blank_first_case_named_like_a_unit_is_kept():
    Path("cases.csv").write_text("name,spacecraft.fuel_fraction\na,\nb,0.5\n")
    assert mms({"cases": "cases.csv"})["case_name"].tolist() == ["a", "b"]


def test_a_failed_look_up_is_no_blank():
    Path("cases.csv").write_text("name,spacecraft.fuel_fraction\na,\nb,#N/A\n")
    with pytest.raises(InputError, match=r"line 3.*#N/A.*must be a number, or blank"):
        mms({"cases": "cases.csv"})


def test_a_sweep_runs_over_which_boom_breaks():
    grid = {BOOM: ["sdp2", "sdp4", "none"], f"{BOOM}.break_m": [10.0, 30.0]}
    found = mms({"grid": grid}, chunk_cases=1)
    whole = found["boom_length_m"][-1]
    for name, place, lengths in zip(*(found[key] for key in (*grid, "boom_length_m")), strict=True):
        assert np.array_equal(lengths, np.where(found["boom_names"] == name, place, whole))
    random = {BOOM: {"choice": ["sdp1", "sdp3"]}, f"{BOOM}.break_fraction": {"uniform": [0, 0.9]}}
    found = mms({"samples": 32, "random": random})
    assert np.array_equal(found["boom_names"][found["boom_length_m"].argmin(axis=1)], found[BOOM])
    assert (found[BOOM] == "sdp1").sum() == 16


def test_an_events_boom_is_swept_and_its_name_may_be_quoted():
    event = {"events": {"second cut": {"time_s": 55, "break_m": 10}}}
    grid = {'propagate.events."second cut".boom': ["sdp2", "sdp3"]}
    swept = columns({"extends": "mms-ringing", "propagate": event, "sweep": {"grid": grid}})
    assert swept["propagate.events.second cut.boom"].tolist() == ["sdp2", "sdp3"]


def test_ranges_and_a_factor_on_a_tensor():
    grid = {
        TENSOR: {"range": [0.9, 1.1], "count": 3, "factor": True},
        "spacecraft": {"fuel_fraction": {"log_range": [0.001, 1], "count": 4}},
    }
    found, own = mms({"grid": grid}), load("mms").scenario.spacecraft.body.inertia_kg_m2
    assert found["spacecraft.fuel_fraction"][:4] == pytest.approx([0.001, 0.01, 0.1, 1])
    assert found[TENSOR][::4] == pytest.approx(np.multiply.outer([0.9, 1, 1.1], own))
    assert np.array_equal(run(found.path, "again.h5")["coning_deg"], found["coning_deg"])


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ({BOOM: ["sdp1"]}, "needs a key of that boom"),
        ({f"{BOOM}.break_m": [1]}, "needs the names of booms"),
        ({BOOM: ["sdp9"], f"{BOOM}.break_m": [1]}, "'sdp9': must be one of sdp1"),
        ({BOOM: ["sdp1"], f"{BOOM}.break_m": [99]}, "beyond the tip"),
        ({BOOM: ["sdp1"], f"{BOOM}.break_m": [1], "spacecraft.booms.sdp2.break_m": [1]}, "twice"),
        ({TENSOR: {"range": [1, 2], "count": 2}}, "set factor = true"),
        ({TENSOR: {"log_range": [0, 2], "count": 2}}, "log_range.*above 0"),
        ({TENSOR: {"range": [1, 2]}}, "count: is required"),
    ],
)
def test_mistakes_are_named(grid, cause):
    with pytest.raises(InputError, match=cause):
        mms({"grid": grid})


def test_each_case_takes_its_own_element_set():
    Path("two.tle").write_text(TWO_SETS)
    Path("cases.csv").write_text("name,orbit.satellite\na,27386\nb,1992-052A\nc,\nd,5\n")
    orbit = {"model": "tle", "file": "two.tle", "satellite": 22076}
    tables, torque = TUMBLER | {"orbit": orbit}, {"propagate.torques": ["gravity-gradient"]}
    found = run(tables | {"sweep": {"cases": "cases.csv"}}, "all.h5", overrides=torque)
    assert found["status"].tolist() == [0, 0, 0, Status.OUT_OF_RANGE]
    for row, number in enumerate([27386, 22076, 22076]):
        alone = run(tables, f"{row}.h5", overrides=torque | {"orbit.satellite": number})
        assert np.array_equal(found["rate_deg_s"][row], alone["rate_deg_s"][0])


def test_a_distributions_centre_need_not_be_a_case():
    random = {f"propagate.quaternion[{i}]": {"normal": [0, 1]} for i in range(4)}
    assert load(TUMBLER | {"sweep": {"samples": 8, "random": random}}).cases.count == 8


@pytest.mark.parametrize(
    "sweep",
    [
        {"grid": {"spacecraft.damper.viscosity_n_m_s": [2.0, 3.0]}},
        {"samples": 2, "random": {"spacecraft.damper.viscosity_n_m_s": {"uniform": [2, 3]}}},
        {"cases": "cases.csv"},
    ],
)
def test_a_required_key_may_be_given_in_the_sweep_alone(sweep):
    Path("cases.csv").write_text("name;spacecraft.damper.viscosity_n_m_s\na;2,5\nb;3\n")
    craft = TUMBLER["spacecraft"] | {"damper": {"inertia_kg_m2": 5.0}}
    (values,) = columns(TUMBLER | {"spacecraft": craft, "sweep": sweep}).values()
    assert len(values) == 2 and (abs(values - 2.5) <= 0.5).all()


def test_many_cases_named_like_totals_are_all_kept():
    rows = (f"{('min', 'mean', 'max')[i % 3]},{i % 57}.5\n" for i in range(30_000))
    Path("cases.csv").write_text("name,spacecraft.booms.sdp1.break_m\n" + "".join(rows))
    assert load({"extends": "mms", "sweep": {"cases": "cases.csv"}}).cases.count == 30_000


def test_a_simulated_break_is_swept_over_booms():
    key = "locate_break.simulate.boom"
    overrides = {"sweep.samples": 3, f"sweep.grid.{key}": ["sdp3", "sdp1"]}
    found = run("mms-break-uncertainty", "a.h5", overrides=overrides)
    assert found["true_boom"].tolist() == found[key].tolist() == ["sdp3"] * 3 + ["sdp1"] * 3
