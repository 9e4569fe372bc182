import numpy as np
import pytest

from polhode import InputError, Status, equilibrium, fuel_asymmetry
from tests.mass.craft import LOPSIDED, MMS

ROOMY = MMS.with_values(
    {f"tanks.{name}.capacity_kg": 206.0 for name in MMS.tanks} | {"fuel_fraction": 0.5}
)


def across_mms(booms, **given):
    """The geometry of the MMS Doppler paper: opposite tanks, 0.3 m above their centres."""
    return fuel_asymmetry(ROOMY, "t4", "t2", height_m=0.3, booms=booms, **given)


def test_a_kilogram_gives_the_published_figures_with_frozen_booms_and_more_with_free():
    frozen, free = across_mms("frozen", moved_kg=1.0), across_mms("free", moved_kg=1.0)
    for name, found in ("frozen", frozen), ("free", free):
        print(f"{name}: {100 * found.cm_shift_m:.4f} cm/kg, {found.coning_deg:.5f} deg/kg")
    assert round(100 * frozen.cm_shift_m, 3) == 0.074
    assert round(frozen.coning_deg, 3) == 0.008
    # Free booms leave only the hub's stiffness and their tension, about 338 of 2210 kg m2.
    hub = 1457.4 - 1235.9 + 2 * 103 * 0.5**2 + 2 * 0.4657 * 1.6**2 - 4 * 0.4657 * 0.45**2
    tension = 2 * 0.4657 * 39.72 * (1.6 - 0.45**2 / 1.6)
    assert free.coning_deg == pytest.approx(np.degrees(0.3 / (hub + tension)), rel=0.04)
    assert frozen.spin_axis[1] < 0 < frozen.cm_m[1]  # the axis leans away from the heavy side


def test_the_product_of_inertia_alone_tilts_free_booms_a_little_more():
    """Moved fuel also shifts the CM, which swings the booms against the tilt."""
    product = equilibrium(MMS.with_values({"body.inertia_kg_m2[1][2]": -0.3}))
    assert round(product.coning_deg, 3) == 0.052
    assert round(across_mms("free", moved_kg=1.0).coning_deg, 3) == 0.051


def test_the_observed_coning_implies_two_kilograms_and_the_published_shift():
    frozen, free = (across_mms(booms, coning_deg=0.016) for booms in ("frozen", "free"))
    for name, found in ("frozen", frozen), ("free", free):
        print(f"{name}: 0.016 deg -> {found.moved_kg:.3f} kg -> {100 * found.cm_shift_m:.4f} cm")
    assert (round(frozen.moved_kg), round(100 * frozen.cm_shift_m, 2)) == (2, 0.15)
    assert 6.4 < frozen.moved_kg / free.moved_kg < 6.8


@pytest.mark.parametrize("booms", ["frozen", "free"])
def test_each_measure_leads_back_to_the_mass(booms):
    moved = np.array([-40.0, -0.5, 0.0, 3.0, 60.0])
    forward = across_mms(booms, moved_kg=moved)
    shift = forward.cm_m - forward.cm_m[2]
    for given in {"cm_shift_m": shift}, {"axis_change_deg": forward.axis_change_deg}:
        np.testing.assert_allclose(across_mms(booms, **given).moved_kg, moved, rtol=1e-8, atol=1e-9)
    back = across_mms(booms, coning_deg=forward.coning_deg[2:])
    np.testing.assert_allclose(back.moved_kg, moved[2:], rtol=1e-8)
    assert across_mms(booms, cm_shift_m=forward.cm_shift_m[3]).moved_kg == pytest.approx(3)


@pytest.mark.parametrize("product", [-0.5, 0.5])
def test_the_coning_is_from_the_nominal_axis_on_a_spacecraft_that_coned_before(product):
    craft = ROOMY.with_values({"body.inertia_kg_m2[1][2]": product})
    before, keys = equilibrium(craft).coning_deg, {"booms": "free", "height_m": 0.3}
    forward = fuel_asymmetry(craft, "t4", "t2", moved_kg=[0, 6], **keys)
    assert forward.coning_deg[0] == pytest.approx(before) and forward.axis_change_deg[0] == 0
    back = fuel_asymmetry(craft, "t4", "t2", coning_deg=[forward.coning_deg[1], before / 2], **keys)
    assert back.moved_kg[0] == pytest.approx(6) and back.status[1] == Status.OUT_OF_RANGE


def test_a_measured_shift_gives_the_fuel_with_an_honest_sigma():
    covariance = 1e-8 * np.array([[4.0, 3.0, 0.0], [3.0, 4.0, 0.0], [0.0, 0.0, 0.0]])
    shifts = np.random.default_rng(0).multivariate_normal([0, 2 / 1354, 0], covariance, 2000)
    found = across_mms("frozen", cm_shift_m=shifts, cm_shift_covariance_m2=covariance)
    assert found.moved_kg.mean() == pytest.approx(2, abs=0.02)
    assert found.moved_sigma_kg == pytest.approx(found.moved_kg.std(), rel=0.05)
    sideways = across_mms("frozen", cm_shift_m=[0.01, 0, 0], cm_shift_covariance_m2=covariance)
    assert sideways.status == Status.NO_FIT and np.isnan(sideways.moved_kg)


def test_more_fuel_than_a_tank_has_room_for_is_out_of_range():
    craft = MMS.with_values({"fuel_fraction": 0.9})
    found = fuel_asymmetry(craft, "t4", "t2", booms="free", moved_kg=[10.3, 10.4, -10.4])
    assert found.status.tolist() == [Status.OK] + 2 * [Status.OUT_OF_RANGE]


def test_free_booms_give_what_unequal_tank_loads_do():
    points = LOPSIDED.with_values({"tanks.a.radius_m": 0.0, "tanks.b.radius_m": 0.0})
    loads = {"tanks.a.fuel_fraction": 0.7 - 1.8 / 9, "tanks.b.fuel_fraction": 0.4 + 1.8 / 6}
    expected = equilibrium(points.with_values(loads))
    found = fuel_asymmetry(points, "a", [0.45, -0.2, -0.2], booms="free", moved_kg=1.8)
    np.testing.assert_allclose(found.spin_axis, expected.spin_axis, atol=1e-12)
    np.testing.assert_allclose(found.cm_m, expected.cm_m, atol=1e-12)


def test_more_fuel_than_a_tank_holds_is_out_of_range():
    found = across_mms("frozen", axis_change_deg=[0.5, 1.0, -1.0, 80.0])
    assert found.status.tolist() == [Status.OK] + 3 * [Status.OUT_OF_RANGE]
    assert np.isnan(found.moved_kg[1:]).all()


@pytest.mark.parametrize(
    ("places", "given", "message"),
    [
        (("t1", "t3"), {}, "exactly one of"),
        (("t1", "t3"), {"moved_kg": 1, "coning_deg": 1}, "exactly one of"),
        (("t1", "t9"), {"moved_kg": 1}, r"target = 't9': .*\(t1, t2, t3, t4\)"),
        (("t1", "t1"), {"moved_kg": 1}, "must differ from source"),
    ],
)
def test_bad_questions_are_refused(places, given, message):
    with pytest.raises(InputError, match=message):
        fuel_asymmetry(MMS, *places, booms="free", **given)
