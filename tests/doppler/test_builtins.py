import numpy as np
import pytest
from numpy.testing import assert_allclose

import polhode
from polhode_scenarios import run
from polhode_scenarios.execution.plan import load
from tests.doppler.support import MMS, TRUE_CM, estimate, simulated


@pytest.fixture
def ran(tmp_path):
    def ran(name, **doppler):
        changes = {f"doppler.{key.replace('__', '.')}": value for key, value in doppler.items()}
        return run(name, tmp_path / "result.h5", overrides=changes, overwrite=True, workers=1)

    return ran


def test_the_published_simulation_recovers_the_offset(ran):
    found = ran("mms-doppler")
    error, sigma = (found["cm_m"][0] - TRUE_CM)[:2], found["cm_sigma_m"][0, :2]
    assert (np.abs(error) < 3 * sigma).all() and (np.abs(sigma - 0.005) < 0.002).all()
    assert "simulated" in str(found)


def test_the_published_simulation_survives_outliers_when_robust(ran):
    found = ran("mms-doppler", weighting="robust", simulation__outlier_fraction=0.05)
    assert (np.abs(found["cm_m"] - TRUE_CM)[0, :2] < 3 * found["cm_sigma_m"][0, :2]).all()
    assert found["cm_sigma_m"].max() < 0.0045


@pytest.mark.parametrize(
    ("limit", "least", "most"),
    [(None, 1.8, 2.2), pytest.param(1.5, 1.5, 2.2, marks=pytest.mark.slow)],
)
def test_the_normalised_error_over_a_thousand_seeds(tmp_path, limit, least, most):
    changes = {"sweep.samples": 1000, "output.keep": ["normalised_error"]}
    changes |= {"doppler.sigma_edit": limit} if limit else {}
    found = run("mms-doppler", tmp_path / "seeds.h5", overrides=changes, workers=1)
    assert len(set(found["normalised_error"])) == 1000
    assert least < found["normalised_error"].mean() < most


@pytest.mark.parametrize("clock", ["known", "per-epoch"])
@pytest.mark.parametrize(("limit", "noise"), [(1.2, 1e-10), (1.5, 1e-10), (2, 1e-10), (2.5, 8e-11)])
def test_the_covariance_allows_for_a_tight_sigma_edit(limit, noise, clock):
    keys = {"sigma_edit": limit, "noise": noise, "receiver_clock": clock}
    from_prior = np.random.default_rng(0).normal([0, 0, 0.6], [0.1, 0.1, 0], (200, 3))
    found = estimate(simulated({"seed": np.arange(200), "cm_m": from_prior}, **keys))
    assert 1.2 < found.normalised_error.mean() < 2.6


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"solve_for": "xyz"}, "z is unobservable in this data"),
        ({"simulation__clock_drift": 1e-7}, "The model does not fit the data"),
        ({}, "Taken as exact: z, the antennas' positions, the receiver's clock"),
        ({"phase_centre_sigma_m": 0.02}, "An assumed error of 2 cm in each phase centre adds"),
    ],
)
def test_the_summary_warns(ran, changes, words):
    assert words in str(ran("mms-doppler", simulation__duration_s=1800, **changes))


def test_a_sweep_says_where_z_is_unobservable(tmp_path):
    changes = {"doppler.solve_for": "xyz", "doppler.simulation.duration_s": 3600}
    changes |= {"sweep.grid": {"doppler.simulation.nutation_deg": [0.0, 30.0]}}
    found = run("mms-doppler", tmp_path / "z.h5", overrides=changes)
    assert "z is unobservable in some cases" in str(found)


def test_seven_arcs_show_the_shift_that_the_coning_implies(ran):
    """Published: 2 kg moves the centre of mass by 0.15 cm and the axis by 0.016 deg."""
    found = ran("mms-fuel-asymmetry")
    error = np.abs(found["cm_shift_m"] - [0, -0.00148, 0])[0, :2]
    assert (error < 3 * found["cm_shift_sigma_m"][0, :2]).all() and "simulated" in str(found)
    assert found["cm_shift_sigma_m"].max() < 0.0002
    exact = ran("mms-fuel-asymmetry", simulation__spin_axis_sigma_deg=0, simulation__step_s=600)
    assert exact["coning_change_deg"][0] == pytest.approx(0.016, abs=0.0005)
    assert exact["coning_fuel_kg"][0] == pytest.approx(2, rel=1e-3)
    assert_allclose(exact["coning_cm_shift_m"][0], [0, -2 / 1354, 0], atol=2e-6)


@pytest.mark.parametrize(("booms", "deg_per_kg"), [("frozen", 0.008), ("free", 0.052)])
def test_given_spin_axes_imply_less_fuel_with_free_booms(booms, deg_per_kg):
    """Fuel that goes to -Y above the centre of mass tips the major axis toward +Y."""
    tilts = np.radians([0, 0.008, 0.016])
    arcs = [
        {"start": f"2015-08-1{day}T00:00:00Z", "stop": f"2015-08-1{day}T00:01:00Z"}
        | {"spin_axis": [0, np.sin(tilt), np.cos(tilt)]}
        for day, tilt in enumerate(tilts)
    ]
    fuel = {"source": "t2", "target": "t4", "height_m": 0.3, "booms": booms}
    doppler, craft = simulated(arcs=arcs, fuel=fuel), load("mms-fuel-asymmetry").scenario.spacecraft
    with pytest.raises(polhode.InputError, match="too little room"):
        polhode.estimate_cm(MMS.spacecraft, doppler, orbit=MMS.orbit)
    found = polhode.estimate_cm(craft, doppler, orbit=MMS.orbit)
    assert found.coning_fuel_kg == pytest.approx(0.016 / deg_per_kg, rel=0.04)


def test_arc_means_and_their_trend():
    changes = {"simulation.step_s": 900, "last_estimates": 500, "history_points": 3000}
    tables = load("mms-fuel-asymmetry", {f"doppler.{k}": v for k, v in changes.items()}).scenario
    found = polhode.estimate_cm(tables.spacecraft, tables.doppler, orbit=tables.orbit)
    for history, mean in zip(np.split(found.history_cm_m, 7), found.arc_mean_cm_m, strict=True):
        assert_allclose(history[np.isfinite(history[:, 0])][-500:].mean(axis=0), mean)
    line = np.polyfit(found.arc_time_s / np.ptp(found.arc_time_s), found.arc_mean_cm_m, 1)
    assert (np.abs(found.cm_shift_m - line[0])[:2] < 0.5 * found.cm_shift_sigma_m[:2]).all()


def test_the_covariance_of_the_shift_matches_its_scatter():
    arcs = [
        {"start": f"2015-08-13T04:{n}0:00Z", "stop": f"2015-08-13T04:{n}2:00Z"} for n in range(3)
    ]
    found = estimate(simulated({"seed": np.arange(200)}, arcs=arcs, last_estimates=700))
    shift, covariance = found.cm_shift_m[:, :2, None], found.cm_shift_covariance_m2[:, :2, :2]
    assert (shift.mT @ np.linalg.solve(covariance, shift)).mean() == pytest.approx(2, abs=0.45)
