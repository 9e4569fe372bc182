"""Uncertain inputs: from deviates to values, and as the draws of a forward analysis."""

import numpy as np
import pytest
from scipy import stats

import polhode
import polhode_scenarios
from polhode.estimation.uncertain import Prior, overridden
from polhode_scenarios.execution.plan import load

MMS = polhode_scenarios.load_spacecraft("mms").replace(fuel_fraction=0.9)
INERTIA, FUEL = "spacecraft.body.inertia_kg_m2", "spacecraft.fuel_fraction"
Z = np.linspace(-5, 5, 41)[:, None]


def test_a_sigma_is_centred_on_the_value_and_truncated_by_the_limits():
    prior = Prior({"fuel_fraction": {"sigma": 0.2}}, MMS)
    expected = stats.truncnorm.ppf(stats.norm.cdf(Z[:, 0]), -4.5, 0.5, 0.9, 0.2)
    assert prior.values(Z)["fuel_fraction"] == pytest.approx(expected, abs=1e-8)


def test_no_deviate_passes_a_limit():
    uncertain = {"body.mass_kg": {"relative_sigma": 2.0}}
    prior = Prior(uncertain | {"fuel_fraction": {"sigma": 1.0, "factor": True}}, MMS)
    hub = MMS.replace(booms={})
    drawn = hub.with_values(prior.values(np.array([[-99.0, 99.0], [99.0, -99.0]])))
    assert drawn.fuel_fraction == pytest.approx([1, 0])
    assert 0 < drawn.body.mass_kg[0] < 1e-6


def test_a_factor_scales_a_whole_value():
    prior = Prior({"body.inertia_kg_m2": {"relative_sigma": 0.01, "factor": True}}, MMS)
    expected = (1 + 0.01 * Z[..., None]) * MMS.body.inertia_kg_m2
    assert prior.values(Z)["body.inertia_kg_m2"] == pytest.approx(expected)


def test_each_element_of_a_vector_or_a_tensor_has_its_own_deviate():
    prior = Prior({"body": {"cm_m": {"sigma": 0.01}, "inertia_kg_m2": {"sigma": 1.0}}}, MMS)
    body = MMS.with_values(prior.values(np.eye(9))).body
    assert body.cm_m[:3] - MMS.body.cm_m == pytest.approx(0.01 * np.eye(3))
    assert (body.inertia_kg_m2[3:] - MMS.body.inertia_kg_m2).sum(0) == pytest.approx(
        np.ones((3, 3))
    )


def test_any_distribution_follows_the_deviate():
    values = Prior({"fuel_fraction": {"uniform": [0.2, 0.6]}}, MMS).values(Z)["fuel_fraction"]
    assert values == pytest.approx(0.2 + 0.4 * stats.norm.cdf(Z[:, 0]))


def test_an_element_overrides_a_default_for_its_whole():
    assert overridden({"a.b": 1, "a.c": 2}, {"a.b[0]": 3}) == {"a.c": 2, "a.b[0]": 3}


def scenario(uncertain, **sweep):
    return {"extends": "mms", "analysis": "equilibrium", "uncertain": uncertain, "sweep": sweep}


def test_a_forward_analysis_draws_only_with_samples(tmp_path):
    uncertain = {
        f"{INERTIA}[2][2]": {"relative_sigma": 0.01},
        "propagate.spin_rate_deg_s": {"sigma": 0.1},
        "spacecraft.hinge_damping_n_m_s": {"log_uniform": [0.01, 0.1]},
    }
    assert load(scenario(uncertain)).cases.keys == []
    result = polhode_scenarios.run(scenario(uncertain, samples=256), tmp_path / "drawn.h5")
    ratio = result[f"{INERTIA}[2][2]"] / MMS.body.inertia_kg_m2[2][2]
    assert (ratio.mean(), ratio.std()) == pytest.approx((1, 0.01), abs=3e-4)


def test_draws_centre_on_each_grid_point():
    cases = load(scenario({FUEL: {"sigma": 0.01}}, samples=64, grid={FUEL: [0.3, 0.6]})).cases
    fuel = cases.columns(0, 128)[FUEL].reshape(2, 64)
    assert fuel[1] - fuel[0] == pytest.approx(0.3)
    assert (fuel[0].mean(), fuel[0].std()) == pytest.approx((0.3, 0.01), abs=1e-3)


def test_the_sweep_overrides_an_uncertain_key():
    random = {FUEL: {"choice": [0.25]}}
    cases = load(scenario({FUEL: {"sigma": 0.1}}, samples=4, random=random)).cases
    assert (cases.columns(0, 4)[FUEL] == 0.25).all()


@pytest.mark.parametrize(
    ("uncertain", "message"),
    [
        ({"spacecraft.fuel_fractoin": {"sigma": 0.1}}, "did you mean fuel_fraction"),
        ({"spacecraf.fuel_fraction": {"sigma": 0.1}}, "did you mean spacecraft"),
        ({FUEL: {"sigma": 0.1, "uniform": [0, 1]}}, "exactly one"),
        ({FUEL: 0.1}, "must be a table"),
        ({"spacecraft.booms.sdp1.break_m": {"sigma": 1}}, "needs a value"),
        ({"spacecraft.body.cm_m[0]": {"relative_sigma": 0.1}}, "has the value 0"),
        ({INERTIA: {"uniform": [1, 2]}}, "factor = true"),
        ({INERTIA: {"sigma": 1}, f"{INERTIA}[0][0]": {"sigma": 1}}, "two distributions"),
    ],
)
def test_a_mistake_is_refused_even_without_samples(uncertain, message):
    with pytest.raises(polhode.InputError, match=message):
        load(scenario(uncertain))
