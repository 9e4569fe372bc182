import json

import numpy as np
import pytest

from polhode import InputError, Status
from polhode_scenarios import run
from tests.mass.craft import MMS, TIP_M


@pytest.fixture
def output(tmp_path):
    return tmp_path / "result.h5"


@pytest.mark.parametrize("method", ["accelerated", "plain"])
def test_the_reference_scenario_agrees(reference, output, method):
    found = run(reference / "severed-boom.toml", output, overrides={"equilibrium.method": method})
    for name, spec in json.loads((reference / "severed-boom.expected.json").read_text()).items():
        np.testing.assert_allclose(found[name], spec["values"], atol=spec["atol"], rtol=0)


def test_mms_runs_by_itself(output):
    assert "1354.000 kg" in run("mms", output).summary()


def test_a_run_says_when_the_nominal_spin_is_lost(tmp_path, caplog):
    slender = {"spacecraft.body.inertia_kg_m2[2][2]": 1100}
    assert run("mms", tmp_path / "a.h5", overrides=slender)["status"].tolist() == [Status.UNSTABLE]
    assert "not stable about the nominal axis" in caplog.text
    cut = slender | {"spacecraft.booms.sdp1.break_m": 0}
    assert "topples toward a flat spin" in run("mms", tmp_path / "b.h5", overrides=cut).summary()


def test_a_sweep_of_inversions_counts_the_booms_named(output):
    grid = {"sweep.grid": {"locate_break.spin_axis": [[0, 0, 1], [0.0211, 0.0122, 1]]}}
    summary = run("mms-locate-break", output, overrides=grid).summary()
    assert "none in 50.0 %, sdp1 in 50.0 %" in summary


def test_the_monte_carlo_applies_its_draws(output):
    found = run("mms-boom-break", output, overrides={"sweep.samples": 256})
    np.testing.assert_array_equal(
        found["boom_length_m"][:, 0], found["spacecraft.booms.sdp1.break_m"]
    )
    fuel = found["mass_kg"] - MMS.body.mass_kg - found["boom_mass_kg"].sum(axis=1)
    np.testing.assert_allclose(fuel, 412 * found["spacecraft.fuel_fraction"], atol=1e-10)


def test_a_key_without_bearing_cannot_be_swept(output):
    with pytest.raises(InputError, match="cannot change the result"):
        run("mms", output, overrides={"sweep": {"grid": {"spacecraft.antennas_m.a1[0]": [1, 2]}}})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "Boom sdp1 broke"),
        ({"spin_axis": [0, 0, 1]}, "No boom broke"),
        ({"spin_axis_sigma_deg": 0.6}, "leave open which boom broke, if any: sdp1 0."),
        ({"spin_axis": [0.006589, 0.003804, 1]}, "within the segment from 57.071 to 58.821 m"),
        ({"cm_shift_m": [-0.0107, -0.0062, 0], "cm_shift_sigma_m": [1e-4, 1e-4, 0]}, "narrows"),
    ],
)
def test_the_summary_states_the_finding(output, changes, words):
    overrides = {f"locate_break.{key}": value for key, value in changes.items()}
    assert words in run("mms-locate-break", output, overrides=overrides).summary()


def test_a_run_says_when_no_single_break_fits(output, caplog):
    found = run("mms-locate-break", output, overrides={"locate_break.spin_axis": [0.02, 0, 1]})
    assert found["status"].tolist() == [Status.NO_FIT]
    assert "No single break fits" in caplog.text
    assert "give spin_axis_before" in found.summary()


def test_trials_do_not_depend_on_the_chunks_and_flag_a_break_beyond_the_tip(tmp_path):
    draws = {"locate_break.simulate.break_m": {"uniform": [0.0, 65.0]}}
    overrides = {"sweep.samples": 64, "sweep.random": draws}
    whole, pieces = (
        run("mms-break-uncertainty", tmp_path / f"{n}.h5", overrides=overrides, chunk_cases=n)
        for n in (64, 9)
    )
    for name in whole:
        np.testing.assert_array_equal(whole[name], pieces[name], name)
    beyond = whole["locate_break.simulate.break_m"] > TIP_M
    np.testing.assert_array_equal(whole["status"], np.where(beyond, Status.OUT_OF_RANGE, 0))
    assert beyond.any()
    assert "the 95 % interval covers" in whole.summary()


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("mms", {"analysis": "locate-break"}, "locate_break: is required"),
        ("mms-locate-break", {"locate_break.booms": ["x"]}, r"locate_break.booms\[0\] = 'x'"),
        ("mms-locate-break", {"locate_break.simulate": {}}, "locate_break.spin_axis: cannot be"),
        ("mms-break-uncertainty", {"locate_break.simulate.boom": "x"}, "simulate.boom = 'x'"),
    ],
)
def test_bad_scenarios_name_the_whole_key(output, name, changes, message):
    with pytest.raises(InputError, match=message):
        run(name, output, overrides=changes)
