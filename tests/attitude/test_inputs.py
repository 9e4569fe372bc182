"""What `propagate` refuses, and the cases that end early."""

import numpy as np
import pytest

import polhode
from polhode import InputError, Status
from tests.attitude.bodies import AIR, ORBIT, damped, spin

BARE = damped([3.0, 4.0, 5.0], 0.1, 0.01)
BOX = BARE.replace(surface=polhode.Surface(box_m=[1, 1, 2]))
START = {"rate_deg_s": [1.0, 2.0, 30.0], "duration_s": 10.0}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate_deg_s": None}, "rate_deg_s.*required"),
        ({"spin_rate_deg_s": 3.0}, "not both"),
        ({"duration_days": 1.0}, "not both"),
        ({"duration_s": -1.0}, "duration_s = -1"),
        ({"rate_deg_s": [1, np.nan, 0]}, "rate_deg_s.*nan"),
        ({"quaternion": [0, 0, 0, 0]}, "quaternion.*not zero"),
        ({"duration_s": 3e7, "output_step_s": 1e-6}, "output_step_s.*limit"),
        ({"torques": ["drag"]}, "drag.*aerodynamic"),
        ({"torques": ["aerodynamic", "aerodynamic-as-printed"]}, "exclude"),
        ({"tolerance": 0.0}, "tolerance"),
    ],
)
def test_bad_settings(changes, message):
    with pytest.raises(InputError, match=message):
        polhode.Propagation(**START | changes)


@pytest.mark.parametrize(
    ("inputs", "torque", "missing"),
    [
        ((BOX,), "gravity-gradient", "orbit"),
        ((BOX, ORBIT), "aerodynamic", "atmosphere"),
        ((BARE, ORBIT, AIR), "aerodynamic", "spacecraft.surface"),
        ((BARE, ORBIT), "residual-dipole", "spacecraft.magnetics.dipole_a_m2"),
    ],
)
def test_a_torque_names_what_it_lacks(inputs, torque, missing):
    with pytest.raises(InputError, match=f"{missing}.* required for the {torque} torque"):
        spin(*inputs, torques=[torque], **START)


def test_swapped_arguments_are_named():
    settings = polhode.Propagation(**START, torques=[])
    with pytest.raises(InputError, match=r"spacecraft: must be a polhode\.Spacecraft, not Body"):
        polhode.propagate(BOX.body, settings)
    with pytest.raises(InputError, match=r"orbit: must be a polhode\.KeplerOrbit or"):
        polhode.propagate(BOX, settings, AIR, ORBIT)
    with pytest.raises(InputError, match=r"fit: must be a polhode\.Fit, not KeplerOrbit"):
        polhode.fit_spin(BOX, settings, ORBIT)


def test_an_orbit_without_a_list_of_torques_is_refused():
    with pytest.raises(InputError, match=r"propagate\.torques"):
        spin(BOX, ORBIT, AIR, **START)


def test_outputs_end_with_the_span():
    assert spin(BARE, output_step_s=4.0, **START).time_s.tolist() == [0, 4, 8, 10]
    assert len(spin(BARE, **START | {"duration_s": 0.9, "output_step_s": 0.3}).time_s) == 4


def test_reentry_ends_only_the_cases_that_fall():
    orbit = polhode.MeanOrbit(
        perigee_km=[170.0, 400.0],
        apogee_km=[180.0, 400.0],
        inclination_deg=50.0,
        ballistic_coefficient_kg_m2=20.0,
    )
    history = spin(BOX, orbit, AIR, torques=["aerodynamic"], **START | {"duration_s": 86400.0})
    assert history.status.tolist() == [Status.REENTERED, Status.OK]
    assert 0 < history.end_time_s[0] < history.end_time_s[1] == 86400
    flying = history.time_s <= history.end_time_s[0]
    np.testing.assert_array_equal(np.isfinite(history.energy_j), [flying, flying | True])


def test_air_too_thick_to_integrate_gives_a_status_and_spares_the_other_cases():
    air = AIR.replace(density_kg_m3=[1e-10, 1e-10], scale_height_km=40.0)
    huge = BOX.with_values(
        {"surface.box_m": [[1, 1, 2], [1e60, 1e60, 1e60]], "body.cm_m": [0, 0.1, 0]}
    )
    history = spin(huge, ORBIT, air, torques=["aerodynamic"], **START)
    assert history.status[0] == Status.OK
    assert history.status[1] in (Status.STEP_TOO_SMALL, Status.NOT_FINITE)
