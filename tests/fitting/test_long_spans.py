"""A fit over months spares its costly trials, and still ends where they would have led it."""

import numpy as np
import pytest

from polhode.fitting.solver import Solver
from polhode_scenarios import run
from tests.conftest import REFERENCE

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


def fit_noting(method, answer, scenario, overrides, monkeypatch, tmp_path):
    """The answers of one method of the solver, that fit, and the fit if it gives `answer`."""
    original, answers = getattr(Solver, method), []

    def noted(*arguments):
        answers.append(original(*arguments))
        return answers[-1]

    fits = []
    for number, stand_in in enumerate([noted, lambda *_: answer]):
        monkeypatch.setattr(Solver, method, stand_in)
        path = REFERENCE / "forecasts" / scenario
        fits.append(run(path, tmp_path / f"{number}.h5", overrides=overrides, workers=1))
    return answers, *fits


def assert_alike(quick, thorough):
    assert np.abs((quick["estimate"] - thorough["estimate"]) / thorough["sigma"]).max() < 0.1
    assert quick["sigma"] == pytest.approx(thorough["sigma"], rel=0.05)


def test_a_search_averaged_over_the_orbit_leaves_the_estimate(data, monkeypatch, tmp_path):
    overrides = {"fit.until": "2014-08-15T00:00:00Z", "fit.refine_directly": False}
    models, *fits = fit_noting(
        "_cheaper_model", None, "topex-2015-01.toml", overrides, monkeypatch, tmp_path
    )
    assert models[0] is not None
    assert_alike(*fits)


def test_a_closely_followed_spin_needs_no_direct_step(data, monkeypatch, tmp_path):
    overrides = {"fit.until": "2012-04-01T00:00:00Z", "propagate.duration_days": 60.0}
    resolved, *fits = fit_noting(
        "_is_resolved", False, "lares-2012-06.toml", overrides, monkeypatch, tmp_path
    )
    assert resolved == [True]
    assert_alike(*fits)
