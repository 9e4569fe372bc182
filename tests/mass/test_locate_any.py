"""Breaks located from any observation, with the description uncertain."""

import functools

import numpy as np
import pytest

from polhode import (
    InputError,
    ModelUncertainty,
    Status,
    equilibrium,
    locate_break,
    modes,
    simulate_breaks,
)
from tests.mass.craft import LOPSIDED, MMS, TIP_M, broken
from tests.mass.test_locate import SIGMA, assert_quantiles, axis_after, likelihood, quantiles

RATE = 18.6
UNCERTAIN = ModelUncertainty(
    fuel_fraction_sigma=0.01, cm_height_sigma_m=0.002, root_sigma_m=0.001, wire_density_sigma=0.01
)
STUCK = MMS.with_values(
    {"fuel_fraction": 0.5, "booms.sdp2.deployed_m": 10.0}
    | {f"tanks.t{n}.position_m[2]": z for n, z in enumerate((0.1, 0.2, 0.3, 0.2), start=1)}
)
LOW_MARGIN = MMS.with_values(
    {"fuel_fraction": 0.9, "body.inertia_kg_m2": np.diag([1530.0, 1545.0, 1457.4])}
)


def ringing(spacecraft, rate=RATE):
    """An hour of every mode at a small amplitude, with noise."""
    found, time = modes(spacecraft, spin_rate_deg_s=rate), np.arange(3600.0)
    waves = np.exp(1j * np.radians(rate) * time[:, None] * found.frequency_ratio)
    noise = np.random.default_rng(0).normal(0, 1e-3, (len(time), 3))
    return time, rate * found.spin_axis + (waves @ (0.3 * found.hub_rate_shape)).real + noise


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


def test_an_uncertain_case_has_the_same_answer_alone_and_among_others():
    axes = axis_after(LOPSIDED, p=[1.0, 3.0, 6.0])
    together = locate_break(LOPSIDED, axes, 0.05, uncertain=UNCERTAIN)
    alone = locate_break(LOPSIDED, axes[1], 0.05, uncertain=UNCERTAIN)
    np.testing.assert_array_equal(together.break_interval_m[1], alone.break_interval_m)


@pytest.mark.parametrize(
    ("spacecraft", "boom", "at"), [(MMS, "sdp3", 25.0), (LOPSIDED, "r", 4.0)], ids=["mms", "other"]
)
def test_ringing_alone_names_the_boom_and_places_the_break(spacecraft, boom, at):
    time, rate = ringing(broken(spacecraft, **{boom: at}))
    rate[:, 0] += 0.002 * np.sin(0.2 * time)  # a line that is no mode
    found = locate_break(spacecraft, telemetry=(time, rate))
    low, high = found.break_interval_m
    assert found.boom == boom
    assert low < at < high < low + 0.1


def test_a_file_gives_what_its_arrays_give_and_both_can_be_saved(tmp_path):
    time, rate = ringing(broken(MMS, sdp2=40.0))
    header, path = "time_s,wx_deg_s,wy_deg_s,wz_deg_s", tmp_path / "gyro.csv"
    np.savetxt(path, np.c_[time, rate], delimiter=",", header=header, comments="")
    found = [locate_break(MMS, telemetry=given) for given in (path, (time, rate))]
    assert found[0].break_m == pytest.approx(found[1].break_m, abs=1e-6)
    for index, result in enumerate(found):
        assert result.save(tmp_path / f"{index}.h5").exists()


def test_ringing_that_the_description_cannot_explain_does_not_fit():
    other = MMS.with_values({"body.inertia_kg_m2[2][2]": 1500.0})
    found = locate_break(MMS, telemetry=ringing(broken(other, sdp1=30.0)))
    assert found.status == Status.NO_FIT


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "spin_axis: is required, or one of cm_shift_m"),
        ({"spin_axis": [0, 0, 1]}, "spin_axis_sigma_deg: is required"),
        ({"spin_rate_change_deg_s": 0, "spin_rate_change_sigma_deg_s": 1}, "spin_rate_deg_s: is"),
        ({"telemetry": ([0, 1], [1, 2])}, "telemetry: must be a file, or a pair"),
        ({"telemetry": ([0, 1], np.ones((2, 3)))}, "telemetry.rate_deg_s: has 2 whole samples"),
    ],
)
def test_half_an_observation_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        locate_break(MMS, **given)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spacecraft", "uncertain"),
    [
        (MMS, UNCERTAIN),
        (LOPSIDED, UNCERTAIN),
        (STUCK, ModelUncertainty(fuel_fraction_sigma=0.2)),
        (LOW_MARGIN, ModelUncertainty(fuel_fraction_sigma=0.02)),
    ],
    ids=["mms", "lopsided", "stuck", "low-margin"],
)
def test_intervals_cover_with_the_description_uncertain(spacecraft, uncertain):
    trials = simulate_breaks(spacecraft, SIGMA, trials=1000, uncertain=uncertain)
    assert 0.93 < trials.covered.mean() < 0.97


@functools.cache
def ringing_trials(known):
    uncertain = None if known else UNCERTAIN
    return simulate_breaks(
        MMS, spin_rate_deg_s=RATE, gyro_noise_deg_s=1e-3, trials=200, uncertain=uncertain
    )


@pytest.mark.slow
@pytest.mark.parametrize("known", [True, False], ids=["known", "uncertain"])
def test_an_hour_of_ringing_places_a_break_to_a_hands_breadth(known):
    trials = ringing_trials(known)
    assert np.nanmedian(np.diff(trials.break_interval_m)) < 0.3
    assert trials.covered.mean() > 0.91  # 95 %, give or take 2.6 sigma of 200 trials


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="99 % of the intervals hold the truth")
@pytest.mark.parametrize("known", [True, False], ids=["known", "uncertain"])
def test_the_intervals_from_ringing_are_no_wider_than_they_need_be(known):
    assert ringing_trials(known).covered.mean() < 0.99
