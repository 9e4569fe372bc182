"""A fit over months spares its costly trials, and still ends where they would have led it."""

import numpy as np
import pytest

from polhode.fitting import solver
from polhode_scenarios import run
from tests.conftest import DATA

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

LARES = {
    "extends": "lares",
    "analysis": "fit",
    "fit": {
        "telemetry": [str(DATA / f"spin/lares-{kind}.csv") for kind in ("period", "axis")],
        "until": "2012-06-01T00:00:00Z",
        "search_samples": 4,
        "starts": 1,
        "parameters": {
            "spacecraft.magnetics.eddy_tensor_s_m4": {"bounds": [0.1, 3.0], "factor": True},
            "propagate.spin_period_s": {"bounds": [11.0, 13.0]},
            "propagate.ra_deg": {"bounds": [170.0, 200.0]},
            "propagate.dec_deg": {"bounds": [-80.0, -65.0]},
        },
    },
}
TOPEX = {
    "extends": "topex",
    "analysis": "fit",
    "fit": {
        "telemetry": [str(DATA / "spin/topex-period.csv")],
        "until": "2015-01-01T00:00:00Z",
        "search_samples": 2,
        "starts": 1,
        "parameters": {
            "spacecraft.body.inertia_kg_m2": {"bounds": [0.7, 1.2], "factor": True},
            "propagate.spin_period_s": {"bounds": [11.8, 12.1]},
        },
    },
}


def fit_noting(owner, name, answer, scenario, overrides, monkeypatch, tmp_path):
    """The answers of one function of the solver, that fit, and the fit if it gives `answer`."""
    original, answers = getattr(owner, name), []

    def noted(*arguments):
        answers.append(original(*arguments))
        return answers[-1]

    fits = []
    for number, stand_in in enumerate([noted, lambda *_: answer]):
        monkeypatch.setattr(owner, name, stand_in)
        fits.append(run(scenario, tmp_path / f"{number}.h5", overrides=overrides, workers=1))
    return answers, *fits


def assert_alike(quick, thorough):
    assert np.abs((quick["estimate"] - thorough["estimate"]) / thorough["sigma"]).max() < 0.1
    assert quick["sigma"] == pytest.approx(thorough["sigma"], rel=0.05)


def test_a_search_averaged_over_the_orbit_leaves_the_estimate(data, monkeypatch, tmp_path):
    overrides = {"fit.until": "2014-08-15T00:00:00Z", "fit.refine_directly": False}
    models, *fits = fit_noting(
        solver.Solver, "_cheaper_trials", None, TOPEX, overrides, monkeypatch, tmp_path
    )
    assert models[0] is not None
    assert_alike(*fits)


def test_a_closely_followed_spin_needs_no_direct_step(data, monkeypatch, tmp_path):
    overrides = {"fit.until": "2012-05-01T00:00:00Z", "propagate.duration_days": 90.0}
    resolved, *fits = fit_noting(
        solver, "is_resolved", False, LARES, overrides, monkeypatch, tmp_path
    )
    assert resolved == [True]
    assert_alike(*fits)
