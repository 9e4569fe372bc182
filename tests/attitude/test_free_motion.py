"""Direct integration of the slug damper, without torque."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import simpson
from scipy.integrate._ivp import dop853_coefficients
from scipy.spatial.transform import Rotation

import polhode
from polhode_engine.algebra import dop853_tableau
from tests.attitude.bodies import assert_identical, damped, random_spinners, spin
from tests.attitude.reference_motion import follow

TENSOR = np.array([[0.030, 0.002, -0.001], [0.002, 0.024, 0.003], [-0.001, 0.003, 0.012]])
TUMBLE = {"rate_deg_s": [40.0, -25.0, 110.0], "method": "direct"}


@pytest.mark.parametrize(("viscosity", "method"), [(2e-4, "DOP853"), (5.0, "Radau")])
def test_the_motion_agrees_with_scipy_on_other_equations(viscosity, method):
    ours = spin(damped(TENSOR, 0.002, viscosity), duration_s=10.0, output_step_s=2.0, **TUMBLE)
    rates, attitudes = follow(
        TENSOR, 0.002, viscosity, TUMBLE["rate_deg_s"], ours.time_s, method, 1e-11
    )
    np.testing.assert_allclose(ours.rate_deg_s, rates, atol=1e-6)
    assert (attitudes.inv() * Rotation.from_quat(ours.quaternion)).magnitude().max() < 1e-8


@given(st.integers(0, 2**32))
def test_any_body_keeps_its_momentum_and_never_gains_energy(seed):
    spacecraft, start = random_spinners(seed, 4)
    history = spin(spacecraft, duration_s=200.0, output_step_s=5.0, method="direct", **start)
    momentum, energy = history.momentum_n_m_s, history.energy_j
    drift = np.linalg.norm(momentum - momentum[:, :1], axis=-1)
    assert (drift < 1e-7 * np.linalg.norm(momentum[:, :1], axis=-1)).all()
    assert (np.diff(energy) < 1e-8 * energy[:, :1]).all()


def test_energy_falls_by_the_viscous_work():
    history = spin(damped(TENSOR, 0.002, 1e-3), duration_s=30.0, output_step_s=0.01, **TUMBLE)
    work = 1e-3 * simpson((np.radians(history.slug_rate_deg_s) ** 2).sum(axis=-1), dx=0.01)
    assert work > 0.01 * history.energy_j[0]
    assert history.energy_j[0] - history.energy_j[-1] == pytest.approx(work, rel=1e-7)


@pytest.mark.parametrize("axial", [0.03, 0.008])
@pytest.mark.parametrize("method", ["direct", "auto"])
def test_small_nutation_changes_at_the_rate_of_linear_theory(axial, method):
    """The slow root of the characteristic equation of a symmetric spinner with a slug."""
    across, slug, viscosity, rate = 0.02, 2e-4, 2e-8, 5.0
    shell, k = across - slug, viscosity / slug
    body = np.array([1j * (axial - across) * rate, viscosity]) / shell
    exponent = min(np.linalg.eigvals([body, -body - [0, k + 1j * rate]]), key=_off_nutation(body))
    history = spin(
        damped([across, across, axial], slug, viscosity),
        rate_deg_s=np.degrees([1e-3, 0, rate]),
        slug_rate_deg_s=np.degrees([-1e-3, 0, 0]),
        duration_s=2e5,
        method=method,
    )
    growth = np.polyfit(history.time_s, np.log(history.nutation_deg), 1)[0]
    assert history.phase_known[-1] == (method == "direct")
    assert growth == pytest.approx(exponent.real, rel=2e-3)
    assert (growth < 0) == (axial > across)


def _off_nutation(body):
    return lambda root: abs(root - body[0])


def test_a_rigid_symmetric_body_cones_at_the_textbook_rate():
    body = polhode.Body(mass_kg=1.0, inertia_kg_m2=np.diag([2.0, 2.0, 3.0]))
    history = spin(polhode.Spacecraft(body=body), rate_deg_s=[5, 0, 60], duration_s=100.0)
    phase = np.radians(30.0) * history.time_s
    want = np.stack([5 * np.cos(phase), 5 * np.sin(phase), 60 + 0 * phase], axis=-1)
    np.testing.assert_allclose(history.rate_deg_s, want, atol=1e-7)
    np.testing.assert_allclose(history.nutation_deg, np.degrees(np.arctan(10 / 180)), rtol=1e-8)


def test_the_cost_stays_bounded_as_the_slug_locks():
    viscosity = 10.0 ** np.arange(-6, 10)
    history = spin(
        damped(TENSOR, 0.002, viscosity), duration_s=100.0, output_step_s=100.0, **TUMBLE
    )
    assert not history.status.any()
    assert history.direct_steps.max() < 10 * history.direct_steps[0]
    rigid = polhode.Spacecraft(body=polhode.Body(mass_kg=3.0, inertia_kg_m2=TENSOR))
    want = spin(rigid, duration_s=100.0, output_step_s=100.0, **TUMBLE)
    np.testing.assert_allclose(history.rate_deg_s[-1], want.rate_deg_s, atol=1e-5)


def test_the_error_follows_the_tolerance():
    tolerance = np.array([1e-6, 1e-9, 1e-12, 1e-14])
    history = spin(
        damped(TENSOR, 0.002, 1e-5),
        duration_s=600.0,
        tolerance=tolerance,
        output_step_s=600.0,
        **TUMBLE,
    )
    errors = np.abs(history.quaternion[:3, -1] - history.quaternion[3, -1]).max(axis=-1)
    assert (errors < 1e4 * tolerance[:3]).all()
    assert (errors[1:] < 0.02 * errors[:-1]).all()


def test_a_case_gives_the_same_bits_alone_as_among_others():
    spacecraft, start = random_spinners(5, 11)
    settings = polhode.Propagation(duration_s=50.0, output_step_s=10.0, method="direct", **start)
    together = polhode.propagate(spacecraft, settings)
    for case in range(11):
        alone = polhode.propagate(spacecraft.select(case), settings.select(case))
        assert_identical(alone, together.case(case))


def test_a_body_at_rest_stays_at_rest():
    history = spin(damped(TENSOR, 0.002, 1e-5), rate_deg_s=[0, 0, 0], duration_days=1000.0)
    assert history.status == 0
    assert not history.rate_deg_s.any()
    assert not history.nutation_deg.any()


def test_the_clock_does_not_drift_over_years():
    body = polhode.Body(mass_kg=1.0, inertia_kg_m2=np.diag([2.0, 2.0, 3.0]))
    history = spin(
        polhode.Spacecraft(body=body),
        rate_deg_s=[0, 0, 0.1],
        duration_days=1000.0,
        output_step_s=360_000.0,
        method="direct",
        tolerance=1e-14,
    )
    assert Rotation.from_quat(history.quaternion).magnitude().max() < 1e-8  # whole turns


def test_the_tableau_is_that_of_dormand_and_prince():
    weights, theirs = dop853_tableau.WEIGHTS, dop853_coefficients
    np.testing.assert_allclose(weights[:13, :12], theirs.A[:13, :12], rtol=1e-15)
    np.testing.assert_allclose(weights[dop853_tableau.FIFTH_ORDER_ERROR, :12], theirs.E5[:12])
    np.testing.assert_allclose(weights[dop853_tableau.THIRD_ORDER_ERROR, :12], theirs.E3[:12])
