"""Breaks located from a spin axis, with the description taken as exact."""

import functools

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import polhode
from polhode import InputError, ModelUncertainty, Status, equilibrium
from polhode.anomalies.locate import locate
from polhode.anomalies.search import BreakSearch
from tests.mass.craft import LOPSIDED, MMS, TIP_M, broken

SIGMA = 0.006
locate_break = functools.partial(polhode.locate_break, exact_description=True)


def axis_after(spacecraft=MMS, **break_m):
    return equilibrium(broken(spacecraft, **break_m)).spin_axis


def quantiles(places, density):
    total = cumulative_trapezoid(density, places, initial=0)
    return np.interp([0.025, 0.5, 0.975], total / total[-1], places), total[-1]


def likelihood(axes, observed, sigma_deg=SIGMA):
    return np.exp(-0.5 * np.sum((axes - observed) ** 2, axis=-1) / np.radians(sigma_deg) ** 2)


def assert_quantiles(found, expected, share):
    low, high = found.break_interval_m
    np.testing.assert_allclose(
        [low, found.break_m, high], expected, atol=share * (high - low), rtol=0
    )


@pytest.mark.parametrize("at", [0.5, 30.0, 56.95, 57.03, 58.0, 58.85, 58.89])
def test_the_posterior_is_that_of_a_brute_force_sum(at):
    places = np.concatenate([np.linspace(0, 56.99, 20_000), np.linspace(56.991, TIP_M, 60_000)])
    observed = axis_after(sdp3=at) + np.array([5e-5, -8e-5, 0])
    observed /= np.linalg.norm(observed)
    expected, evidence = quantiles(places, likelihood(axis_after(sdp3=places), observed))
    found = locate_break(MMS, observed, SIGMA, no_break_prior=1e-6)
    assert found.boom == "sdp3"
    assert_quantiles(found, expected, 0.005)
    odds = 1e-6 * likelihood(np.array([0, 0, 1]), observed) / (evidence / (4 * TIP_M))
    assert found.no_break_probability / found.boom_probability[2] == pytest.approx(odds, rel=0.01)
    drawn = np.trapezoid(found.posterior_per_m, found.posterior_break_m)
    np.testing.assert_allclose(drawn, found.boom_probability, atol=0.03)
    assert found.boom_probability.sum() + found.no_break_probability == pytest.approx(1)


@pytest.mark.parametrize("sigma_deg", [1e-3, 1e-5, 1e-8])
@pytest.mark.parametrize(("boom", "at"), [("p", 3.0), ("q", 4.1), ("r", 7.2)])
def test_precise_data_place_a_break_on_another_spacecraft(boom, at, sigma_deg):
    found = locate_break(LOPSIDED, -5 * axis_after(LOPSIDED, **{boom: at}), sigma_deg)
    slope = np.linalg.norm(np.diff(axis_after(LOPSIDED, **{boom: [at, at + 1e-6]}), axis=0)) / 1e-6
    assert found.boom == boom
    assert_quantiles(found, at + np.array([-1.96, 0, 1.96]) * np.radians(sigma_deg) / slope, 0.01)


def test_the_interval_spans_the_thin_wire():
    found = locate_break(MMS, axis_after(sdp1=[57.2, 58.7]), SIGMA)
    assert (found.break_interval_m[:, 0] < 57.15).all()
    assert (found.break_interval_m[:, 1] > 58.75).all()


def test_the_result_holds_the_spacecraft_as_it_now_is():
    found = locate_break(MMS, axis_after(sdp4=12.0), SIGMA, spin_rate_deg_s=18.6)
    expected = equilibrium(broken(MMS, sdp4=found.break_m), spin_rate_deg_s=18.6)
    for name in "mass_kg", "cm_m", "inertia_kg_m2", "boom_length_m", "spin_rate_deg_s":
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
    assert found.mass_sigma_kg == pytest.approx(0.00506 * found.draw_break_m.std(), rel=0.05)


def test_no_break_and_no_fit_are_told_apart_from_a_break():
    axes = [[1e-4, 0, 1], axis_after(sdp1=30.0, sdp3=40.0), axis_after(sdp2=5.0), [1, 0, 0]]
    found = locate_break(MMS, axes, SIGMA)
    assert found.boom.tolist() == ["none", "", "sdp2", ""]
    assert found.status.tolist() == [Status.OK, Status.NO_FIT, Status.OK, Status.NO_FIT]
    assert found.no_break_probability[0] > 0.999
    assert found.mass_kg[0] == equilibrium(MMS).mass_kg
    assert found.misfit_sigma[1] > 100
    assert np.isnan([*found.break_m[:2], found.mass_kg[1], *found.boom_probability[1]]).all()


def test_a_standing_bias_cancels_in_the_change():
    bias = np.array([1e-3, -2e-3, 0])
    after, before = axis_after(sdp1=40.0) + bias, np.array([0, 0, 1]) + bias
    assert locate_break(MMS, after, SIGMA).status == Status.NO_FIT
    found = locate_break(MMS, after, SIGMA, spin_axis_before=before)
    single = locate_break(MMS, after - bias, SIGMA)
    assert found.break_m == pytest.approx(40.0, abs=0.02)
    widening = np.diff(found.break_interval_m) / np.diff(single.break_interval_m)
    assert widening == pytest.approx(np.sqrt(2), rel=0.01)


def test_a_second_break_is_found_on_a_damaged_spacecraft():
    damaged = MMS.with_values({"booms.sdp1.break_m": 20.0, "booms.sdp3.deployed_m": 40.0})
    found = locate_break(damaged, axis_after(damaged, sdp3=30.0), 1e-4)
    assert (found.boom, found.break_m) == ("sdp3", pytest.approx(30.0, abs=0.002))
    np.testing.assert_allclose(found.posterior_break_m.max(axis=1), [20, TIP_M, 40, TIP_M])


def test_only_the_listed_booms_are_suspected():
    assert locate_break(MMS, axis_after(sdp2=9.0), SIGMA, booms=["sdp2"]).boom == "sdp2"
    assert locate_break(MMS, axis_after(sdp2=9.0), SIGMA, booms=["sdp1"]).status == Status.NO_FIT


def test_a_break_is_located_although_another_would_leave_no_stable_state():
    marginal = MMS.with_values({"body.inertia_kg_m2[2][2]": 1130.0})
    assert equilibrium(broken(marginal, sdp1=58.83)).status == Status.UNSTABLE
    places, observed = np.linspace(58.8948, 58.8952, 4001), axis_after(marginal, sdp2=58.895)
    expected = quantiles(places, likelihood(axis_after(marginal, sdp2=places), observed))[0]
    found = locate_break(marginal, [observed, [0, 0, 1], [0.1, -0.2, 1]], SIGMA)
    assert found.boom.tolist() == ["sdp2", "none", ""]
    assert found.status.tolist() == [Status.OK, Status.OK, Status.NO_FIT]
    assert_quantiles(found.case(0), expected, 0.01)


def test_the_nominal_axis_has_no_bearing_on_the_answer():
    observed = axis_after(LOPSIDED, q=2.0)
    across = np.cross(observed, [0, 0, 1]) + 0.01 * observed
    found = locate_break(LOPSIDED.replace(nominal_axis=[[1, 0, 0], across]), observed, SIGMA)
    assert found.coning_deg[1] > 89
    np.testing.assert_allclose(*found.break_interval_m, atol=1e-6)


def test_a_spacecraft_that_was_unstable_before_gets_a_status():
    slender = MMS.with_values({"body.inertia_kg_m2[2][2]": [1457.4, 900]})
    assert (locate_break(slender, [0, 0, 1], SIGMA).status != 0).tolist() == [False, True]


def with_height(z):
    keys = ["body.cm_m[2]", *(f"tanks.{name}.position_m[2]" for name in MMS.tanks)]
    return dict.fromkeys(keys, 0.6 + 0.005 * z)


def with_density(z):
    return {
        f"boom_designs.sdp[{index}].density_kg_m": density * np.exp(0.03 * z)
        for index, density in ((0, 0.00506), (2, 0.000155))
    }


@pytest.mark.parametrize(
    ("uncertain", "changes"),
    [
        ({"cm_height_sigma_m": 0.005}, with_height),
        ({"wire_density_sigma": 0.03}, with_density),
        ({"fuel_fraction_sigma": 0.05}, lambda z: {"fuel_fraction": 0.5 + 0.05 * z}),
    ],
    ids=["height", "density", "fuel"],
)
def test_marginalising_agrees_with_a_sum_over_the_parameter(uncertain, changes):
    spacecraft = MMS.replace(fuel_fraction=0.5)
    observed = axis_after(spacecraft, sdp1=40.0)
    z, places = np.meshgrid(np.linspace(-5, 5, 101), np.linspace(30, 50, 801), indexing="ij")
    axes = axis_after(spacecraft.with_values(changes(z.ravel())), sdp1=places.ravel())
    joint = likelihood(axes, observed).reshape(z.shape) * np.exp(-(z**2) / 2)
    found = locate_break(spacecraft, observed, SIGMA, uncertain=ModelUncertainty(**uncertain))
    assert_quantiles(found, quantiles(places[0], joint.sum(axis=0))[0], 0.02)
    known = locate_break(spacecraft, observed, SIGMA)
    assert np.diff(found.break_interval_m) > 1.3 * np.diff(known.break_interval_m)


def test_a_cm_shift_narrows_what_an_uncertain_height_leaves_open():
    after = equilibrium(broken(MMS, sdp1=40.0))
    given = {"spin_axis": after.spin_axis, "spin_axis_sigma_deg": SIGMA}
    given["uncertain"] = ModelUncertainty(cm_height_sigma_m=0.02)
    shift = after.cm_m - equilibrium(MMS).cm_m + [0, 0, 9.0]  # z is not observed
    sigmas = [[1e-4, 1e-4, 0], [1.0, 1.0, 0]]
    found = locate_break(MMS, cm_shift_m=shift, cm_shift_sigma_m=sigmas, **given)
    alone = locate_break(MMS, **given)
    np.testing.assert_array_equal(found.axis_only_interval_m[0], alone.break_interval_m)
    slope = np.linalg.norm(np.diff(equilibrium(broken(MMS, sdp1=[39.5, 40.5])).cm_m, axis=0))
    widths = 2 * 1.96 * 1e-4 / slope, np.diff(alone.break_interval_m)[0]
    assert found.narrowing == pytest.approx([1 - widths[0] / np.hypot(*widths), 0], abs=0.01)


def test_every_number_of_a_search_can_be_swept_and_changes_the_result():
    after, before = equilibrium(broken(LOPSIDED, p=3.0)), equilibrium(LOPSIDED)
    search = BreakSearch(
        spin_axis=after.spin_axis,
        spin_axis_before=before.spin_axis,
        spin_axis_sigma_deg=0.5,
        spin_axis_before_sigma_deg=0.5,
        cm_shift_m=after.cm_m - before.cm_m + 1e-3,
        cm_shift_sigma_m=[0.02] * 3,
        spin_rate_deg_s=10.0,
        spin_rate_change_deg_s=-0.009,
        spin_rate_change_sigma_deg_s=0.01,
        uncertain=dict.fromkeys(ModelUncertainty.model_fields, 0.01),
    )
    for key, _, value in search.quantities():
        if key.startswith("sun_sensor"):  # it bears only on telemetry
            continue
        other = 1e-3 if key == "max_misfit_sigma" else np.add(value, 0.002)
        found = locate(LOPSIDED, search.with_values({key: [value, other]}), 2)
        first, second = np.column_stack(
            [found.break_interval_m, found.spin_rate_deg_s, found.no_break_probability]
        )
        assert found.boom[0] == "p"
        assert not np.allclose(first, second, rtol=1e-9, atol=0), key


def test_a_case_has_the_same_bits_alone_and_in_any_block(monkeypatch):
    monkeypatch.setattr("polhode.anomalies.locate.block_cases", lambda *_: 512)
    rng = np.random.default_rng(3)
    spacecraft = MMS.replace(fuel_fraction=rng.random(600))
    axes, sigma = axis_after(spacecraft, sdp2=58 * rng.random(600)), 10 ** rng.uniform(-7, -2, 600)
    together = locate_break(spacecraft, axes, sigma)
    assert not together.status.any()
    for case in (0, 1, 511, 512, 599):
        alone = locate_break(spacecraft.select(case), axes[case], sigma[case]).datasets()
        for name, dataset in together.case(case).datasets().items():
            np.testing.assert_array_equal(alone[name].values, dataset.values, name)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"spin_axis": [0, 0, 0]}, "spin_axis .* not zero"),
        ({"spin_axis_sigma_deg": 0}, "spin_axis_sigma_deg = 0.0: .* above 0"),
        ({"cm_shift_m": [0, 0, 0]}, "cm_shift_sigma_m: is required with cm_shift_m"),
        ({"booms": ["sdp5"]}, r"booms\[0\] = 'sdp5': .*sdp1, sdp2"),
        ({"spacecraft": MMS.replace(booms={})}, "spacecraft.booms: is required"),
        (
            {"spacecraft": broken(MMS, sdp1=0.0), "booms": ["sdp1"]},
            "no boom has any deployed length",
        ),
    ],
)
def test_bad_searches_are_refused(given, message):
    good = {"spacecraft": MMS, "spin_axis": [0, 0, 1], "spin_axis_sigma_deg": SIGMA}
    with pytest.raises(InputError, match=message):
        locate_break(**good | given)
