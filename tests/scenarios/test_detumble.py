"""The time to detumble as a goal in `[limits]`, and what the summary says of B-dot."""

import re

import numpy as np
import pytest

from polhode.core import windows
from polhode.core.errors import InputError

GOAL = {"dataset": "spin_rate_deg_s", "falls_below": 0.5}
X = "propagate.rate_deg_s[0]"


@pytest.fixture
def detumble(toy):
    def run(limits=None, sweep=None, period_s=1.0, **propagate):
        coils = {
            name: {"axis": axis, "max_dipole_a_m2": 0.15}
            for name, axis in zip("xyz", np.eye(3).tolist(), strict=True)
        }
        scenario = {
            "analysis": "propagate",
            "spacecraft": {
                "body": {"mass_kg": 2.4, "inertia_kg_m2": np.diag([0.011, 0.013, 0.004])},
                "magnetorquers": coils,
                "b_dot": {"gain_a_m2_s_t": 1e4, "period_s": period_s, "duty": 0.8},
            },
            "orbit": {"model": "kepler", "epoch": "2025-06-01T00:00:00Z", "inclination_deg": 51.6}
            | {"perigee_km": 410.0, "apogee_km": 420.0},
            "propagate": {"rate_deg_s": [4.0, -6.0, 9.0], "duration_s": 12000.0, "error_cases": 0}
            | {"torques": ["b-dot"], "output_step_s": 3000.0}
            | propagate,
            "limits": {"detumbled": GOAL} if limits is None else limits,
        }
        return toy(scenario | ({"sweep": sweep} if sweep else {}))

    return run


def test_the_crossing_and_the_extremes_are_right_between_sparse_outputs(detumble):
    limits = {
        "detumbled": GOAL,
        "tumbling": {"dataset": "spin_rate_deg_s", "min": 5.0},
        "fast": {"dataset": "spin_rate_deg_s", "max": 20.0},
    }
    found, dense = detumble(limits), detumble({}, output_step_s=0.25)
    times, rate = dense["time_s"][...], np.ravel(dense["spin_rate_deg_s"])
    expected = [times[np.argmax(rate < 0.5)], times[np.argmax(rate < 5.0)], np.inf]
    np.testing.assert_allclose(np.ravel(found["limit_time_s"]), expected, atol=0.6)
    np.testing.assert_allclose(
        np.ravel(found["limit_value"]), [rate.min(), rate.min(), rate.max()], rtol=1e-3
    )
    assert list(np.ravel(found["limit_exceeded"])) == [0, 1, 0]
    assert "The goal detumbled is reached after" in found.summary()


def test_the_crossing_does_not_depend_on_the_windows(detumble, monkeypatch):
    whole = detumble(output_step_s=2.0)["limit_time_s"][...]
    monkeypatch.setattr(windows, "BLOCK_OUTPUTS", 128)
    np.testing.assert_array_equal(detumble(output_step_s=2.0)["limit_time_s"][...], whole)


def test_an_ensemble_gives_the_distribution_with_the_cases_that_are_spun_up(detumble):
    found = detumble(sweep={"grid": {X: [1.0, 3.0, 5.0, 130.0]}})
    times = found["limit_time_s"][:, 0]
    assert list(np.isfinite(times)) == [True, True, True, False]
    assert list(found["limit_exceeded"][:, 0]) == [0, 0, 0, 1]
    summary = found.summary()
    assert "3 of the 4 cases reach it within" in summary
    assert f"is {np.median(times) / 3600:.5g} h" in summary
    assert "B-dot spun the spacecraft up in 1 of the 4 cases" in summary
    assert (
        found.plot("limits-over-time")["limits-over-time"].axes[0].lines[0].get_ydata()[-1] == 0.75
    )


def test_the_summary_blames_the_sampling_only_when_it_is_too_slow(detumble):
    keys = {"rate_deg_s": [1.0, 30.0, 1.0], "duration_s": 3000.0}
    assert "too slowly" not in detumble(**keys).summary()
    slow = detumble(period_s=5.0, **keys).summary()
    assert "B-dot is sampled too slowly, and spun the spacecraft up" in slow
    assert "The goal detumbled is not reached" in slow


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        (GOAL | {"max": 3.0}, "cannot be given with max"),
        (GOAL | {"dataset": "end_time_s"}, "is not a time history"),
        (GOAL | {"dataset": "momentum_n_m_s"}, "has several elements"),
    ],
)
def test_a_goal_without_a_meaning_is_refused(detumble, limit, message):
    with pytest.raises(InputError, match=message):
        detumble({"goal": limit}, duration_s=10.0)


def test_coils_that_are_off_cannot_be_swept(detumble):
    with pytest.raises(InputError, match=r"b_dot\.duty"):
        detumble({}, {"grid": {"spacecraft.b_dot.duty": [0.5, 1.0]}}, torques=[])


def test_the_times_of_a_small_random_sample_carry_their_sampling_error(detumble):
    found = detumble(sweep={"samples": 12, "random": {X: {"uniform": [0.0, 20.0]}}})
    assert re.search(r"median time to the goal detumbled is [\d.]+ \+- ", found.summary())


def test_a_limit_that_would_rest_on_the_polhode_is_refused(detumble):
    with pytest.raises(InputError, match=r"output_step_s.*extremes of nutation_deg"):
        detumble({"coning": {"dataset": "nutation_deg", "max": 80.0}})
