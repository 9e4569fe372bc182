"""Damage located from a settled spacecraft whose description is uncertain."""

import numpy as np
import pytest
from scipy.special import ndtri

import polhode
from polhode import InputError, ModelUncertainty, Status, equilibrium
from polhode.anomalies.prior import BreakPrior
from polhode.anomalies.search import BreakSearch
from polhode_scenarios import run
from tests.anomalies.spinner import SPINNER
from tests.anomalies.test_exact import (
    SIGMA,
    assert_quantiles,
    axis_after,
    likelihood,
    locate_break,
    quantiles,
)
from tests.mass.craft import LOPSIDED, MMS, STUCK, TIP_M, broken

RATE = 18.6
AXIS = {"spin_axis": [0, 0, 1], "spin_axis_sigma_deg": SIGMA}
BOTH = ["break", "stuck"]


def test_a_cm_shift_alone_gives_the_posterior_of_a_brute_force_sum():
    places, shift = np.linspace(0, TIP_M, 6000), np.array([-0.01154, -0.00666, 0])
    shifts = equilibrium(broken(MMS, sdp1=places)).cm_m - equilibrium(MMS).cm_m
    density = np.exp(-0.5 * np.sum((shifts - shift)[:, :2] ** 2, axis=1) / 3e-4**2)
    found = locate_break(MMS, cm_shift_m=shift, cm_shift_sigma_m=[3e-4, 3e-4, 0])
    assert (found.boom, found.limited_by, found.narrowing) == ("sdp1", "cm_shift", None)
    assert_quantiles(found, quantiles(places, density)[0], 0.01)
    drawn = np.trapezoid(found.posterior_per_m, found.posterior_break_m)
    np.testing.assert_allclose(drawn, found.boom_probability, atol=0.03)


def test_the_change_of_rate_alone_places_a_break_but_cannot_tell_like_booms_apart():
    after = equilibrium(broken(MMS, sdp1=40.0), spin_rate_deg_s=RATE).spin_rate_deg_s
    found = locate_break(
        MMS,
        spin_rate_deg_s=RATE,
        spin_rate_change_deg_s=after - RATE,
        spin_rate_change_sigma_deg_s=1e-6,
    )
    np.testing.assert_allclose(found.boom_probability, 0.25, atol=0.01)
    assert found.break_m == pytest.approx(40.0, abs=0.02)


def test_a_parameter_that_is_far_from_linear_is_integrated_out():
    observed = axis_after(STUCK.replace(fuel_fraction=0.15), sdp1=30.0)
    fuel, places = np.meshgrid(np.linspace(0, 1, 401), np.linspace(20, 40, 401), indexing="ij")
    axes = axis_after(STUCK.replace(fuel_fraction=fuel.ravel()), sdp1=places.ravel())
    joint = likelihood(axes, observed).reshape(fuel.shape) * np.exp(-((fuel - 0.5) ** 2) / 0.08)
    uncertain = ModelUncertainty(fuel_fraction_sigma=0.2)
    found = locate_break(STUCK, observed, SIGMA, uncertain=uncertain)
    assert_quantiles(found, quantiles(places[0], joint.sum(axis=0))[0], 0.02)


def test_the_shares_of_the_variance_say_what_a_better_description_would_gain():
    observed, uncertain = axis_after(sdp1=40.0), ModelUncertainty(cm_height_sigma_m=0.005)
    found = locate_break(MMS, observed, SIGMA, uncertain=uncertain)
    ratio = np.diff(locate_break(MMS, observed, SIGMA).break_interval_m) / np.diff(
        found.break_interval_m
    )
    assert found.limited_by == "cm_height"
    assert found.variance_share["spin_axis"] == pytest.approx(ratio[0] ** 2, abs=0.02)
    assert sum(found.variance_share.values()) == pytest.approx(1)


@pytest.mark.parametrize("fuel", [0.7, [0.5, 0.7, 0.9]], ids=["shared", "own"])
def test_an_uncertain_case_has_the_same_answer_alone_and_among_others(fuel):
    spacecraft = LOPSIDED.replace(fuel_fraction=fuel)
    axes = axis_after(spacecraft, p=[1.0, 3.0, 6.0])
    together = polhode.locate_break(spacecraft, axes, 0.05).case(1).datasets()
    alone = polhode.locate_break(LOPSIDED, axes[1], 0.05)
    for name, dataset in together.items():
        np.testing.assert_array_equal(alone[name], dataset.values, name)


def test_the_default_posterior_is_that_of_a_monte_carlo_sum():
    observed, rng = axis_after(SPINNER, a=11.0), np.random.default_rng(0)
    prior = BreakPrior(SPINNER, BreakSearch())
    places = rng.uniform(0, 15.08, 100_000)
    drawn = broken(prior.draw(rng.normal(size=(len(places), len(prior))))[0], a=places)
    order = np.argsort(places)
    weight = likelihood(equilibrium(drawn).spin_axis, observed, 0.03)[order]
    expected = np.interp([0.025, 0.5, 0.975], weight.cumsum() / weight.sum(), places[order])
    assert_quantiles(polhode.locate_break(SPINNER, observed, 0.03), expected, 0.025)


def test_a_standing_coning_does_not_mislead_a_search_by_default():
    """With the description taken as exact, this axis puts the break 7 m from the truth."""
    spacecraft, observed = MMS.replace(fuel_fraction=0.6), [0.01335, -0.02219, 0.9997]
    assert locate_break(spacecraft, observed, SIGMA).break_interval_m[1] < 32
    low, high = polhode.locate_break(spacecraft, observed, SIGMA).break_interval_m
    assert low < 38 < high


def test_no_tolerance_is_zero_unless_the_description_is_called_exact():
    assert all(sigma != 0 for _, sigma in BreakSearch().uncertain)
    search = BreakSearch(
        exact_description=True, uncertain={"root_sigma_m": 0.002}, gyro_scale_sigma=0.1
    )
    given = {name: sigma for name, sigma in search.uncertain if sigma != 0}
    assert given == {"root_sigma_m": 0.002, "gyro_scale_sigma": 0.1}


def test_a_declared_key_takes_the_place_of_its_assumed_tolerance():
    keys = {
        "spacecraft.body.inertia_kg_m2[2][2]": {"sigma": 0.01},
        "spacecraft.boom_designs.wire[0].length_m": {"relative_sigma": 0.001},
    }
    prior = BreakPrior(SPINNER, BreakSearch(), keys)
    values = prior.values(np.random.default_rng(0).normal(size=(4000, len(prior))))
    for key, sigma in {
        "body.inertia_kg_m2[2][2]": 0.01,
        "body.inertia_kg_m2[1][1]": 0.02 * 24,
        "boom_designs.wire[0].length_m": 0.015,
        "boom_designs.wire[1].mass_kg": 0.03 * 0.12,
        "fuel_fraction": 0.05,
    }.items():
        assert values[f"spacecraft.{key}"].std() == pytest.approx(sigma, rel=0.05), key


def test_a_key_gives_what_its_group_gives():
    observed = axis_after(SPINNER, b=9.0)
    keys = {"spacecraft.fuel_fraction": {"sigma": 0.2}}
    by_key = locate_break(SPINNER, observed, SIGMA, uncertain_keys=keys)
    by_group = locate_break(SPINNER, observed, SIGMA, uncertain={"fuel_fraction_sigma": 0.2})
    np.testing.assert_allclose(by_key.break_interval_m, by_group.break_interval_m, atol=1e-6)
    assert by_key.limited_by == "spacecraft.fuel_fraction"


def test_every_draw_of_a_flat_body_is_a_real_body():
    plate = SPINNER.with_values({"body.inertia_kg_m2": [[22, 1, 0], [1, 24, 0], [0, 0, 46]]})
    prior = BreakPrior(plate, BreakSearch())
    z = 3 * ndtri(np.random.default_rng(0).random((500, len(prior))))
    values = {key.removeprefix("spacecraft."): each for key, each in prior.values(z).items()}
    least, middle, most = plate.with_values(values).body.principal_moments_kg_m2.T
    assert (most <= least + middle).all()


def test_the_draws_of_the_joint_posterior_all_show_the_observed_axis():
    observed = axis_after(sdp1=35.0)
    found = polhode.locate_break(MMS.replace(fuel_fraction=0.9), observed, SIGMA)
    keys = [key.removeprefix("spacecraft.") for key in found.draw_keys]
    drawn = MMS.with_values(dict(zip(keys, found.draw_values.T, strict=True)))
    settled = equilibrium(broken(drawn, sdp1=found.draw_break_m))
    errors = np.degrees(settled.spin_axis - observed)[:, :2]
    np.testing.assert_allclose(np.sqrt(np.mean(errors**2, axis=0)), SIGMA, rtol=0.1)
    assert_quantiles(found, np.percentile(found.draw_break_m, [2.5, 50, 97.5]), 0.02)
    assert found.mass_sigma_kg == pytest.approx(settled.mass_kg.std(), rel=0.1)
    sigmas = np.diag(settled.inertia_kg_m2.std(axis=0))
    np.testing.assert_allclose(np.diag(found.inertia_sigma_kg_m2), sigmas, rtol=0.15)


def test_the_axis_cannot_tell_a_stuck_boom_from_a_break_but_the_rate_can():
    stuck = SPINNER.with_values({"booms.c.deployed_m": 4.0})
    truth = equilibrium(stuck, spin_rate_deg_s=90, deployed_before_m={"c": 15.08})
    open_case = polhode.locate_break(SPINNER, truth.spin_axis, SIGMA, anomalies=BOTH)
    assert open_case.boom == "c"
    assert 0.1 < open_case.stuck_probability < 0.9
    assert (
        open_case.deployed_interval_m[0] < 4 < open_case.deployed_interval_m[1] < open_case.break_m
    )
    assert open_case.stuck_mass_kg - open_case.broken_mass_kg > 0.1
    assert open_case.stuck_inertia_kg_m2[2, 2] == pytest.approx(truth.inertia_kg_m2[2, 2], rel=0.01)

    change = {
        "spin_rate_change_deg_s": truth.spin_rate_deg_s - 90,
        "spin_rate_change_sigma_deg_s": 0.1,
    }
    found = polhode.locate_break(
        SPINNER, truth.spin_axis, SIGMA, anomalies=BOTH, spin_rate_deg_s=90, **change
    )
    assert found.stuck_probability > 0.999
    assert found.deployed_interval_m[0] < 4 < found.deployed_interval_m[1]
    assert np.isnan(found.break_m)
    assert found.mass_kg == found.stuck_mass_kg
    assert found.spin_rate_deg_s == pytest.approx(truth.spin_rate_deg_s, abs=0.1)


def test_the_summary_gives_the_other_explanations_and_the_tolerances(tmp_path):
    summary = run("mms-locate-break", tmp_path / "a.h5").summary()
    for words in (
        "A stuck boom fits as well: sdp1",
        "assumes one break",
        "CM height 2 mm",
        "limited by",
    ):
        assert words in summary
    both = run("mms-locate-break", tmp_path / "b.h5", overrides={"locate_break.anomalies": BOTH})
    assert "cannot tell a break from a stuck boom" in both.summary()
    assert both.summary().count("The mass is then") == 2


@pytest.mark.slow
def test_tolerances_that_reach_far_into_instability_end_in_a_status():
    marginal = MMS.with_values({"body.inertia_kg_m2[2][2]": 1130.0})
    found = polhode.locate_break(marginal, axis_after(marginal, sdp2=58.895), SIGMA)
    assert found.status == Status.NOT_CONVERGED


def test_breaks_of_two_neighbours_do_not_fit_within_the_tolerances():
    found = polhode.locate_break(MMS, axis_after(sdp1=30.0, sdp3=40.0), SIGMA)
    assert (found.status, found.draw_break_m) == (Status.NO_FIT, None)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "spin_axis: is required, or one of cm_shift_m"),
        ({"spin_axis": [0, 0, 1]}, "spin_axis_sigma_deg: is required"),
        ({"spin_rate_change_deg_s": 0, "spin_rate_change_sigma_deg_s": 1}, "spin_rate_deg_s: is"),
        ({"telemetry": ([0, 1], [1, 2])}, "telemetry: must be a file, or a pair"),
        ({"telemetry": ([0, 1], np.ones((2, 3)))}, "telemetry"),
        ({"telemetry": "sun.csv", "attitude": [0, 0, 0, 1]}, "epoch: is required with attitude"),
        ({"telemetry": [{"file": "a.csv", "gyr": {}}]}, "telemetry.gyr .* did you mean gyro"),
        ({"anomalies": ["stuck"]}, 'anomalies .* must hold "break"'),
        (AXIS | {"uncertain_keys": {"locate_break.spin_axis": {"sigma": 1}}}, "its own sigma"),
        (AXIS | {"uncertain_keys": {"spacecraft.fuel": {"sigma": 1}}}, "unknown key"),
    ],
)
def test_half_an_observation_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        locate_break(MMS, **given)
