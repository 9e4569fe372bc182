import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from polhode import Body, InputError, Spacecraft, Status, equilibrium
from tests.mass.craft import LOPSIDED, MMS, TIP_M, broken, random_spacecraft
from tests.mass.discs import radial, rigid_sum

METHODS = ["accelerated", "plain"]
seeds, boom_counts = st.integers(0, 10**6), st.integers(0, 7)


def close(found, expected, atol):
    np.testing.assert_allclose(found, expected, atol=atol, rtol=0)


def test_mms_has_its_published_mass_and_inertia():
    found = equilibrium(MMS)
    close(found.mass_kg, 1354, 0.01)
    close(found.inertia_kg_m2, np.diag([3240, 3240, 5450]), 0.01)


@given(seeds, boom_counts)
def test_an_independent_model_finds_the_state_consistent(seed, booms):
    spacecraft = random_spacecraft(seed, booms)
    found = equilibrium(spacecraft)
    mass, cm, inertia = rigid_sum(spacecraft, found.boom_direction)
    close(found.mass_kg, mass, 1e-12)
    close(found.cm_m, cm, 1e-13)
    close(found.inertia_kg_m2, inertia, 1e-10)
    close(found.boom_direction, radial(spacecraft, cm, found.spin_axis), 1e-11)
    close(np.cross(found.spin_axis, np.linalg.eigh(inertia).eigenvectors[:, 2]), 0, 1e-11)
    close(np.cos(np.radians(found.coning_deg)), found.spin_axis[2], 1e-14)


@pytest.mark.parametrize("spacecraft", [broken(MMS, sdp1=20.0), LOPSIDED])
def test_the_state_has_the_least_energy_for_its_momentum(spacecraft):
    """Energy is H^2 / 2J, so no other set of directions may give a larger major moment."""
    found, rng = equilibrium(spacecraft), np.random.default_rng(0)
    settled = np.linalg.eigvalsh(found.inertia_kg_m2)[2]
    for size in np.repeat([1e-4, 1e-2, 1.0], 30):
        directions = found.boom_direction + size * rng.normal(size=found.boom_direction.shape)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        assert np.linalg.eigvalsh(rigid_sum(spacecraft, directions)[2])[2] < settled


@pytest.mark.parametrize("booms", [1, 2, 3, 6])
def test_both_methods_reach_the_same_state_of_lopsided_spacecraft(booms):
    spacecraft = random_spacecraft(booms, booms, cases=1000)
    fast, plain = (equilibrium(spacecraft, method=method) for method in METHODS)
    good = plain.status == Status.OK
    assert good.mean() > 0.97
    assert plain.coning_deg[good].max() > 45
    assert not fast.status[good].any()
    close(np.cross(fast.spin_axis, plain.spin_axis)[good], 0, 1e-10)
    close(fast.cm_m[good], plain.cm_m[good], 1e-10)


def test_acceleration_takes_three_rounds_for_the_plain_iterations_hundred():
    spacecraft = broken(MMS, sdp1=np.linspace(0, 58, 30))
    fast, plain = (equilibrium(spacecraft, method=method) for method in METHODS)
    assert fast.outer_iterations.max() <= 3
    assert 90 <= plain.outer_iterations.min() <= plain.outer_iterations.max() <= 130
    assert (plain.inner_iterations > plain.outer_iterations).all()


@given(seeds)
def test_turning_and_moving_the_body_frame_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    turn, offset = Rotation.random(rng=rng).as_matrix(), rng.normal(size=3)
    changes = {
        key: turn @ value + offset
        for key, _, value in LOPSIDED.quantities()
        if key.endswith(("cm_m", "position_m", "attach_m"))
    }
    changes["body.inertia_kg_m2"] = turn @ LOPSIDED.body.inertia_kg_m2 @ turn.T
    changes["nominal_axis"] = 7 * turn @ LOPSIDED.nominal_axis
    found, original = equilibrium(LOPSIDED.with_values(changes)), equilibrium(LOPSIDED)
    close(found.spin_axis, turn @ original.spin_axis, 1e-12)
    close(found.cm_m, turn @ original.cm_m + offset, 1e-12)
    close(found.coning_deg, original.coning_deg, 1e-10)


@pytest.mark.parametrize("axis", [[0, 0, -1], [0, 0, 1]])
def test_the_axis_has_the_sign_of_the_nominal_one(axis):
    assert equilibrium(broken(MMS, sdp1=3.0).replace(nominal_axis=axis)).spin_axis @ axis > 0.999


def test_a_case_has_the_same_bits_alone_and_among_others():
    spacecraft = random_spacecraft(5, 3, cases=41)
    before = {"spin_rate_deg_s": 10.0, "deployed_before_m": dict.fromkeys(spacecraft.booms, 0.1)}
    together = equilibrium(spacecraft, **before)
    assert together.outer_iterations.max() > 16  # some went by way of the plain iteration
    for case in range(41):
        alone = equilibrium(spacecraft.select(case), **before).datasets()
        for name, dataset in together.case(case).datasets().items():
            np.testing.assert_array_equal(alone[name].values, dataset.values, name)


def test_every_number_can_be_swept_and_changes_the_result():
    spacecraft = LOPSIDED.with_values(
        {
            "booms.p.break_m": 7.5,
            "booms.q.deployed_m": 3.0,
            "booms.q.break_fraction": 0.97,
            "booms.r.deployed_fraction": 0.8,
        }
    )
    for key, marker, value in spacecraft.quantities():
        for index in np.ndindex(marker.shape):
            element, number = key + "".join(f"[{i}]" for i in index), np.asarray(value)[index]
            if element in ("nominal_axis[0]", "hinge_damping_n_m_s"):  # its length; only motion
                continue
            found = equilibrium(spacecraft.with_values({element: [number, number + 0.01]}))
            change = np.append(np.diff(found.inertia_kg_m2, axis=0), np.diff(found.coning_deg))
            assert np.abs(change).max() > 1e-8, element


def test_mass_is_continuous_and_rises_along_the_boom():
    places = np.concatenate([[0.0], np.linspace(56.99, TIP_M, 20_001)])
    found = equilibrium(broken(MMS, sdp1=places))
    steps = np.diff(found.boom_mass_kg[1:, 0])
    assert 0 < steps.min() <= steps.max() < 2e-4
    close(found.boom_mass_kg[[0, -1], 0], [0, 0.28842 + 0.086 + 0.00027125 + 0.091], 1e-14)
    close(found.boom_cm_m[:2, 0], [0, 56.99 / 2], 1e-12)


def test_a_fraction_is_the_same_break_as_its_distance():
    by_fraction = equilibrium(MMS.with_values({"booms.sdp2.break_fraction": 0.25}))
    close(by_fraction.spin_axis, equilibrium(broken(MMS, sdp2=TIP_M / 4)).spin_axis, 1e-14)


def test_a_boom_that_failed_to_deploy_is_a_point_mass_at_its_root():
    failed = equilibrium(MMS.with_values({"booms.sdp1.deployed_m": 0.0}))
    lump = {"capacity_kg": 0.46569125, "position_m": MMS.booms["sdp1"].attach_m}
    same = equilibrium(broken(MMS, sdp1=0.0).replace(tanks=MMS.tanks | {"lump": lump}))
    close(failed.mass_kg, equilibrium(MMS).mass_kg, 1e-12)
    close(failed.inertia_kg_m2, same.inertia_kg_m2, 1e-10)


def test_equal_breaks_of_opposite_booms_cancel():
    assert equilibrium(broken(MMS, sdp1=20.0, sdp2=20.0)).coning_deg < 1e-12


@pytest.mark.parametrize("method", METHODS)
def test_a_case_without_a_stable_state_gets_a_status_and_spoils_no_other(method):
    # With the booms frozen, Z would be the major axis even of the slender body.
    found = equilibrium(MMS.with_values({"body.inertia_kg_m2[2][2]": [1457.4, 900]}), method=method)
    assert found.status.tolist() == [Status.OK, Status.UNSTABLE]
    assert found.coning_deg[0] < 1e-12
    assert np.isnan([found.coning_deg[1], *found.cm_m[1], *found.boom_direction[1].ravel()]).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("moments", [(2, 2, 1), (2, 2, 2), (2, 1, 2)])
def test_a_body_without_one_major_axis_is_unstable(method, moments):
    spacecraft = Spacecraft(body=Body(mass_kg=1, inertia_kg_m2=np.diag(moments)))
    assert equilibrium(spacecraft, method=method).status == Status.UNSTABLE


def test_a_minor_axis_spinner_ends_in_a_flat_spin():
    found = equilibrium(Spacecraft(body=Body(mass_kg=1, inertia_kg_m2=np.diag([2, 2.5, 1]))))
    close([*np.abs(found.spin_axis), found.coning_deg], [0, 1, 0, 90], 1e-12)


@pytest.mark.parametrize(
    ("design", "root"),
    [("sdp", [0, 0, 1]), ("sdp", [0.1, 0.1, 0.6]), ("sdp", [0.4, 0, 2.5]), ("rod", [0.7, 0, 1])],
)
def test_an_axial_boom_is_refused(design, root):
    rod = {"shape": "cylinder", "length_m": 12, "radius_m": 0.1, "mass_kg": 4}
    booms = MMS.booms | {"up": {"design": design, "attach_m": root}}
    with pytest.raises(InputError, match=r"booms.up.attach_m.*axial boom"):
        MMS.replace(boom_designs=MMS.boom_designs | {"rod": [rod]}, booms=booms)


def test_the_spin_rate_keeps_the_momentum_of_what_remains():
    before, cut = equilibrium(LOPSIDED), broken(LOPSIDED, p=7.2, q=1.0)
    after = equilibrium(cut, spin_rate_deg_s=30.0)
    momentum = rigid_sum(cut, before.boom_direction)[2] @ before.spin_axis * 30.0
    expected = np.linalg.norm(momentum) / np.linalg.eigvalsh(after.inertia_kg_m2)[2]
    close(after.spin_rate_deg_s, expected, 1e-11)
    close(equilibrium(LOPSIDED, spin_rate_deg_s=30.0).spin_rate_deg_s, 30.0, 1e-12)


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="method = 'fast': must be 'accelerated' or 'plain'"):
        equilibrium(MMS, method="fast")
