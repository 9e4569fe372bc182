import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from polhode import Body, FuelTableRow, InputError, Spacecraft, equilibrium
from polhode.mass.properties import mass_properties
from tests.mass.craft import LOPSIDED, MMS, TIP_M, broken
from tests.mass.discs import rigid_sum

SLUG = {"inertia_kg_m2": 1300.0, "viscosity_n_m_s": 1.0}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"body.mass_kg": -1}, r"body.mass_kg = -1.0: must be finite and above 0"),
        ({"body.cm_m[1]": np.nan}, r"body.cm_m = \[0.0, nan, 0.6\]: must be finite"),
        ({"body.inertia_kg_m2[2][2]": 2500}, "no body has the principal moments 1235.9, 1235.9 an"),
        ({"body.inertia_kg_m2[0][1]": 1300}, "no body has the principal moments -64.1"),
        ({"body.inertia_kg_m2": [[2, 1, 0], [0, 2, 0], [0, 0, 2]]}, "must be symmetric"),
        ({"damper": SLUG}, "damper.inertia_kg_m2 = 1300.0: .* least moment, 1235.9"),
        ({"fuel_fraction": 1.2}, "fuel_fraction = 1.2: .* at most 1"),
        ({"nominal_axis": [0, 0, 0]}, "nominal_axis .* not zero"),
        ({"booms.sdp1.break_m": 59}, "booms.sdp1.break_m = 59.0: .* from 0 to 58.901"),
        ({"booms.sdp1.deployed_m": 59}, "booms.sdp1.deployed_m = 59.0: .* from 0 to 58.901"),
        ({"booms.sdp1.deployed_m": 9, "booms.sdp1.break_m": 10}, "break_m = 10.0: .* 0 to 9$"),
        ({"booms.sdp1.break_m": 1, "booms.sdp1.break_fraction": 1}, "beside break_m"),
        ({"booms.sdp1.design": "spd"}, r"booms.sdp1.design = 'spd': .*\(sdp\)"),
        ({"boom_designs.sdp": []}, "boom_designs.sdp = .* a segment or more"),
        ({"boom_designs.sdp[3].mass_kg": 0}, r"boom_designs.sdp\[3\].mass_kg = 0.0"),
        ({"booms": {"a.b": MMS.booms["sdp1"]}}, "booms = 'a.b': a name must not"),
        ({"booms": {"none": MMS.booms["sdp1"]}}, "reserved"),
    ],
)
def test_bad_input_names_the_key_the_value_and_what_is_allowed(changes, message):
    with pytest.raises(InputError, match=message):
        MMS.with_values(changes)


def test_only_the_cases_beyond_the_tip_are_at_fault():
    with pytest.raises(InputError) as caught:
        broken(MMS, sdp1=[1.0, 60.0, TIP_M])
    assert caught.value.cases.tolist() == [False, True, False]


def test_every_table_is_optional_until_an_analysis_needs_it():
    with pytest.raises(InputError, match=r"spacecraft\.body: is required"):
        equilibrium(Spacecraft(antennas_m={"a": [1, 0, 0]}))


def test_a_name_is_not_a_spacecraft():
    with pytest.raises(InputError, match=r"spacecraft: must be a .*Spacecraft, not str"):
        equilibrium("mms")


def test_a_flat_plate_is_a_body():
    assert Body(mass_kg=1, inertia_kg_m2=np.diag([0.1, 0.7, 0.8])).mass_kg == 1


def test_a_bare_minor_axis_spinner_keeps_its_numbers_exactly():
    tensor = [[0.0116578, 6e-7, -0.00014], [6e-7, 0.01162, 0.0], [-0.00014, 0.0, 0.0027242]]
    found = mass_properties(Spacecraft(body=Body(mass_kg=3, cm_m=[9, 8, 7], inertia_kg_m2=tensor)))
    assert (found.status.tolist(), found.cm_m.tolist()) == ([0], [[9, 8, 7]])
    assert found.inertia_kg_m2.tolist() == [tensor]


def test_a_rigid_spacecraft_loads_no_kernel():
    program = (
        "import sys, polhode; from polhode.mass.properties import mass_properties;"
        "body = polhode.Body(mass_kg=1, inertia_kg_m2=[[1, 0, 0], [0, 1, 0], [0, 0, 1]]);"
        "mass_properties(polhode.Spacecraft(body=body));"
        "sys.exit('polhode_engine.mass' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_body_and_unequal_tanks_add_up():
    rigid = LOPSIDED.replace(booms={})
    found, (mass, cm, inertia) = mass_properties(rigid).case(0), rigid_sum(rigid, [])
    assert found.mass_kg == pytest.approx(90 + 9 * 0.7 + 6 * 0.4) == mass
    np.testing.assert_allclose(found.cm_m, cm, atol=1e-15)
    np.testing.assert_allclose(found.inertia_kg_m2, inertia, atol=1e-13)


def test_with_booms_the_mass_properties_are_the_equilibriums():
    found = mass_properties(LOPSIDED)
    np.testing.assert_array_equal(found.inertia_kg_m2, [equilibrium(LOPSIDED).inertia_kg_m2])


def test_principal_rotation_turns_the_tensor_as_scipy_does():
    turns = np.array([[10.0, -20.0, 30.0], [0.0, 0.0, 0.0], [1e-7, 0.0, 0.0]])
    body = LOPSIDED.body.replace(principal_rotation_deg=turns)
    rotation = Rotation.from_rotvec(turns, degrees=True).as_matrix()
    expected = rotation @ body.inertia_kg_m2 @ rotation.mT
    found = mass_properties(Spacecraft(body=body)).inertia_kg_m2
    np.testing.assert_allclose(found, expected, atol=1e-13, rtol=0)


def table_row(load, **changes):
    found = mass_properties(LOPSIDED.replace(booms={}, fuel_fraction=load)).case(0)
    fields = {name: getattr(found, name) for name in ("mass_kg", "cm_m", "inertia_kg_m2")}
    return FuelTableRow(fuel_fraction=load, **fields | changes)


def tabulated(rows, fuel):
    return LOPSIDED.replace(body=None, tanks={}, fuel_table=rows, fuel_fraction=fuel)


@pytest.mark.parametrize("loads", [(0.0, 1.0), (1.0, 0.6, 0.25, 0.0)])
def test_a_table_measured_from_tanks_stands_in_for_them(loads):
    fuel = np.linspace(0, 1, 9)
    found = equilibrium(tabulated([table_row(load) for load in loads], fuel))
    expected = equilibrium(LOPSIDED.replace(fuel_fraction=fuel))
    np.testing.assert_allclose(found.inertia_kg_m2, expected.inertia_kg_m2, atol=1e-11, rtol=0)
    np.testing.assert_allclose(found.cm_m, expected.cm_m, atol=1e-13, rtol=0)


def test_a_table_is_read_between_the_two_nearest_rows():
    rows = [table_row(load, mass_kg=mass) for load, mass in ((0, 90), (0.5, 92), (1, 110))]
    found = mass_properties(tabulated(rows, [0.25, 0.5, 0.75]).replace(booms={}))
    np.testing.assert_allclose(found.mass_kg, [91, 92, 101])


@pytest.mark.parametrize(
    ("loads", "message"),
    [
        ((0.7,), "two or more"),
        ((0.0, 0.5), "fuel_fraction = 0.7: must lie within fuel_table, from 0 to 0.5"),
        ((0.0, 0.9, 0.8, 1.0), r"fuel_table\[2\].fuel_fraction = 0.8"),
    ],
)
def test_bad_tables_are_refused(loads, message):
    with pytest.raises(InputError, match=message):
        tabulated([table_row(load) for load in loads], 0.7)


def test_a_table_beside_a_body_is_refused():
    with pytest.raises(InputError, match="takes the place of body and tanks"):
        LOPSIDED.replace(fuel_table=[table_row(0.0), table_row(1.0)])


def test_a_table_against_the_fuel_used_is_refused():
    rows = [dict(table_row(load)) | {"fuel_fraction": 1 - load} for load in (0.0, 1.0)]
    with pytest.raises(InputError, match=r"fuel_table\[1\].mass_kg .* must not be lighter"):
        LOPSIDED.replace(body=None, tanks={}, fuel_table=rows)
