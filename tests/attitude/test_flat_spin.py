"""A stage with equal or almost equal major moments in a flat spin, against direct integration."""

import numpy as np
import pytest

import polhode
from tests.attitude.bodies import assert_identical
from tests.attitude.soundness import momentum_errors

LOW = polhode.MeanOrbit(
    epoch="2024-03-01T00:00:00Z", perigee_km=600, apogee_km=640, inclination_deg=82, decay=False
)
ECCENTRIC = LOW.replace(apogee_km=9000.0, inclination_deg=30.0)
TORQUES = ["gravity-gradient", "eddy-current", "residual-dipole"]


def stage(inequality=0.0, dipole=(0, 0, 0), eddy=(2e5, 2e5, 3e5)):
    moments = np.diag([6000 * (1 + inequality), 6000, 1100])
    return polhode.Spacecraft(
        body=polhode.Body(mass_kg=1400, inertia_kg_m2=moments),
        magnetics=polhode.Magnetics(dipole_a_m2=dipole, eddy_tensor_s_m4=np.diag(eddy)),
    )


def fly(spacecraft, rate, orbit=LOW, **settings):
    settings = polhode.Propagation(
        rate_deg_s=rate,
        quaternion=[0.1, 0.6, -0.3, 0.73],
        torques=TORQUES,
        duration_days=8.0,
        output_step_s=43200.0,
        **settings,
    )
    return polhode.propagate(spacecraft, settings, orbit=orbit)


@pytest.mark.parametrize(
    ("spacecraft", "rate", "orbit"),
    [
        (stage(), [35, 0, 0], LOW),
        (stage(dipole=[0, 0, 30]), [20, -25, 0.1], LOW),
        (stage(), [0, 45, -1.5], ECCENTRIC),
        (stage(1e-5), [35, 0, 0], LOW),
        (stage(1e-4), [10, 30, 0.05], LOW),
        (stage(1e-3), [0, 33, 0.02], LOW),
    ],
    ids=["exact", "rolling magnet", "eccentric", "steady", "librating", "by the separatrix"],
)
def test_it_is_averaged_and_states_its_error(spacecraft, rate, orbit):
    auto = fly(spacecraft, rate, orbit)
    direct = fly(spacecraft, rate, orbit, method="direct", error_cases=0)
    error = momentum_errors(auto.momentum_n_m_s, direct.momentum_n_m_s)
    assert auto.averaged_fraction[1:].min() == 1
    assert auto.predictable_until_s == np.inf
    assert (error <= auto.momentum_error + 1e-12).all()
    assert auto.momentum_error[-1] < 1e-3
    np.testing.assert_allclose(auto.energy_j, direct.energy_j, rtol=1e-4)
    least, greatest = np.moveaxis(auto.rate_envelope_deg_s, -1, 0)
    assert ((least - 0.01 < direct.rate_deg_s) & (direct.rate_deg_s < greatest + 0.01))[:, 2].all()


@pytest.mark.parametrize(
    "spacecraft", [stage(dipole=[2, 0, 0]), stage(eddy=(2e5, 1e5, 3e5))], ids=["dipole", "eddy"]
)
def test_a_torque_that_depends_on_the_roll_is_not_averaged_over_it(spacecraft):
    assert fly(spacecraft, [35, 0, 0], error_cases=0).averaged_steps == 0


def test_a_case_gives_the_same_bits_alone_as_among_others():
    rates, dipoles = [[35, 0, 0], [20, 25, 0.1]], [[2, 0, 0], [0, 0, 3]]
    together = fly(stage(dipole=dipoles), rates)
    assert_identical(fly(stage(dipole=dipoles[1]), rates[1]), together.case(1))


@pytest.mark.parametrize("roll", [0.0, 1e-3])
def test_without_torque_it_moves_in_closed_form(roll):
    settings = polhode.Propagation(
        rate_deg_s=[90, 120, roll], duration_days=1.0, output_step_s=8640.0, tolerance=1e-14
    )
    auto, direct = (
        polhode.propagate(stage(), settings.replace(method=m, error_cases=0))
        for m in ("auto", "direct")
    )
    assert auto.direct_steps == 10
    np.testing.assert_allclose(auto.rate_deg_s, direct.rate_deg_s, atol=1e-7)
    np.testing.assert_allclose(np.abs(np.vecdot(auto.quaternion, direct.quaternion)), 1, atol=1e-9)


def test_a_damped_roll_is_averaged_to_the_end():
    damper = polhode.Damper(inertia_kg_m2=20.0, viscosity_n_m_s=2.0)
    settings = polhode.Propagation(rate_deg_s=[12, 0, 0.3], duration_days=1096.0)
    history = polhode.propagate(stage().replace(damper=damper), settings)
    assert history.averaged_fraction[1:].min() > 0.99
    assert history.spin_rate_deg_s[-1] == pytest.approx(np.hypot(12, 0.3 * 1100 / 6000), rel=1e-8)
