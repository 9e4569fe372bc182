"""An initial state as observers give it: a period, and a direction in the sky."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import polhode
from polhode_scenarios import run
from polhode_scenarios.execution.plan import load
from tests.attitude.bodies import assert_identical, damped, spin

LOPSIDED = damped([[3.0, 0.2, -0.1], [0.2, 4.0, 0.3], [-0.1, 0.3, 5.0]], 0.2, 1e-3)
RA = np.array([10.0, 200.0, -20.0, 77.0, 0.0, 359.0])
DEC = np.array([30.0, -45.0, 0.0, -90.0, 90.0, -89.9999999])
SKY = Rotation.from_euler("ZY", np.c_[RA, -DEC], degrees=True).apply([1.0, 0.0, 0.0])


def direction(history):
    momentum = history.momentum_n_m_s
    return momentum / np.linalg.norm(momentum, axis=-1, keepdims=True)


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize(
    "start",
    [
        {"spin_period_s": 7.0},
        {"spin_rate_deg_s": -40.0, "quaternion": [1.0, 2.0, -3.0, 0.5]},
        {"spin_period_s": 7.0, "spin_axis": [2.0, 0.0, 0.0]},
        {"rate_deg_s": [20.0, -30.0, 9.0], "slug_rate_deg_s": [50.0, 0.0, 10.0]},
    ],
)
def test_the_momentum_starts_where_it_is_told_to(method, start):
    got = spin(LOPSIDED, duration_s=20.0, method=method, ra_deg=RA, dec_deg=DEC, **start)
    np.testing.assert_allclose(direction(got)[:, 0], SKY, atol=1e-13)
    np.testing.assert_allclose(got.dec_deg[:, -1], DEC, atol=1e-6)
    np.testing.assert_allclose(got.ra_deg[:3, -1], RA[:3] % 360, atol=1e-6)
    np.testing.assert_allclose(got.spin_period_s, 360 / got.spin_rate_deg_s)
    if "spin_period_s" in start:
        np.testing.assert_allclose(got.spin_period_s[:, 0], 7.0)
    if "spin_axis" in start:
        np.testing.assert_allclose(got.rate_deg_s[0, 0], [360 / 7, 0, 0], atol=1e-12)
    alone = spin(LOPSIDED, duration_s=20.0, method=method, ra_deg=RA[1], dec_deg=DEC[1], **start)
    assert_identical(alone, got.case(1))


def test_a_direction_opposite_to_the_quaternions_is_reached():
    upright = damped([3.0, 4.0, 5.0], 0.2, 1e-3)
    got = spin(upright, duration_s=1.0, spin_period_s=5.0, ra_deg=RA, dec_deg=DEC)
    np.testing.assert_allclose(direction(got)[:, 0], SKY, atol=1e-13)


def test_a_quaternion_that_already_points_there_is_kept():
    start = {"duration_s": 1.0, "rate_deg_s": [1.0, 2.0, 30.0], "quaternion": [0.5, -0.5, 0.5, 0.5]}
    free = spin(LOPSIDED, **start)
    aimed = spin(LOPSIDED, **start, ra_deg=free.ra_deg[0], dec_deg=free.dec_deg[0])
    np.testing.assert_allclose(aimed.quaternion, free.quaternion, atol=1e-12)


def test_free_booms_start_and_report_alike():
    mms = load("mms").scenario.spacecraft
    got = spin(mms, booms="free", duration_s=30.0, spin_period_s=20.0, ra_deg=RA, dec_deg=DEC)
    np.testing.assert_allclose(direction(got)[:, -1], SKY, atol=1e-8)
    np.testing.assert_allclose(got.spin_period_s, 20.0, rtol=1e-8)
    np.testing.assert_allclose(got.dec_deg[:, -1], DEC, atol=1e-6)


def test_a_body_at_rest_has_no_period_and_no_direction():
    got = spin(LOPSIDED, duration_s=1.0, spin_rate_deg_s=0.0)
    assert np.isinf(got.spin_period_s).all()
    assert np.isnan([got.ra_deg, got.dec_deg]).all()


@pytest.mark.parametrize(
    ("start", "complaint"),
    [
        ({"spin_period_s": 0.0}, "spin_period_s"),
        ({"spin_period_s": 2.0, "spin_rate_deg_s": 3.0}, "or spin_period_s, not both"),
        ({"spin_period_s": 2.0, "ra_deg": 3.0}, "dec_deg: is required with ra_deg"),
        ({"spin_period_s": 2.0, "ra_deg": 3.0, "dec_deg": 91.0}, "at most 90"),
        ({"spin_period_s": 2.0, "spin_axis": [0, 0, 0]}, "must be a direction"),
        ({"rate_deg_s": [1, 2, 3], "spin_axis": [0, 0, 1]}, "has its own direction"),
        ({"spin_rate_deg_s": 0.0, "ra_deg": 3.0, "dec_deg": 9.0}, "needs a spin"),
    ],
)
def test_a_start_that_means_nothing_is_refused(start, complaint):
    with pytest.raises(polhode.InputError, match=complaint):
        spin(LOPSIDED, duration_s=1.0, **start)


def test_a_later_start_replaces_an_inherited_one():
    given = {"propagate.rate_deg_s": [0, 1, 30], "propagate.quaternion": [1, 0, 0, 0]}
    start = load("topex", overrides=given).scenario.propagate
    assert (start.spin_period_s, start.spin_axis, start.ra_deg, start.dec_deg) == (None,) * 4
    start = load("tricom-1r", overrides={"propagate.spin_period_s": 3.0}).scenario.propagate
    assert start.rate_deg_s is None


def test_the_period_and_the_direction_are_swept(tmp_path):
    overrides = {
        "propagate.duration_days": 2,
        "sweep.grid.propagate.spin_period_s": [10.0, 20.0],
        "sweep.grid.propagate.dec_deg": [-70.0, 15.0],
    }
    result = run("lares", tmp_path / "a.h5", overrides=overrides)
    for name in "spin_period_s", "dec_deg":
        np.testing.assert_allclose(result[name][:, 0], result[f"propagate.{name}"], rtol=1e-4)
