import numpy as np
import pytest

from polhode import InputError, Status, equilibrium, fuel_asymmetry
from tests.mass.craft import LOPSIDED, MMS


def across_mms(booms, **given):
    """The geometry of the MMS Doppler paper: opposite tanks, 0.3 m above their centres."""
    return fuel_asymmetry(MMS, "t4", "t2", height_m=0.3, booms=booms, **given)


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
@pytest.mark.parametrize("measure", ["cm_shift_m", "coning_deg"])
def test_each_measure_leads_back_to_the_mass(booms, measure):
    moved = [-40.0, -0.5, 0.0, 3.0, 60.0]
    forward = across_mms(booms, moved_kg=moved)
    back = across_mms(booms, **{measure: getattr(forward, measure)})
    np.testing.assert_allclose(back.moved_kg, moved, rtol=1e-8)


def test_free_booms_give_what_unequal_tank_loads_do():
    points = LOPSIDED.with_values({"tanks.a.radius_m": 0.0, "tanks.b.radius_m": 0.0})
    loads = {"tanks.a.fuel_fraction": 0.7 - 1.8 / 9, "tanks.b.fuel_fraction": 0.4 + 1.8 / 6}
    expected = equilibrium(points.with_values(loads))
    found = fuel_asymmetry(points, "a", [0.45, -0.2, -0.2], booms="free", moved_kg=1.8)
    np.testing.assert_allclose(found.spin_axis, expected.spin_axis, atol=1e-12)
    np.testing.assert_allclose(found.cm_m, expected.cm_m, atol=1e-12)


def test_more_fuel_than_a_tank_holds_is_out_of_range():
    found = across_mms("frozen", coning_deg=[0.5, 1.0, -1.0, 80.0])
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
