"""Slips that a new user makes: none may be passed over, and each message must point at the slip."""

from pathlib import Path

import pytest

from polhode import InputError
from polhode.core.warn import process_log
from polhode_scenarios import run
from polhode_scenarios.execution.plan import load

pytestmark = pytest.mark.usefixtures("toy")

CM, FUEL, BOOM = "spacecraft.body.cm_m", "spacecraft.fuel_fraction", "spacecraft.booms.sdp1"
VECTORS = {CM: [[0, 0, 0.5], [0, 0, 0.6]]}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"spacecraft.booms.SDP3.break_m": 3}, "SDP3 is not one of sdp1, sdp2, sdp3, sdp4$"),
        ({"spacecraft.tanks.aft.fuel_fraction": 1}, "aft is not one of t1, t2, t3, t4$"),
        ({"samples": 5}, r"samples: unknown key here; it belongs in \[sweep\]"),
        ({"spacecraft.break_m": 5}, r"belongs in .*\[spacecraft.booms.NAME\]"),
        ({f"{BOOM}.analysis": "doppler"}, "belongs at the top, before any table"),
        ({"analysis": "doppler", "doppler.signal": "L1"}, "must be a Doppler observable"),
        ({"output.keep": "cm_m"}, "must be a list, in square brackets"),
        ({f"sweep.grid.{CM}": VECTORS[CM], f"{CM}[0]": 1}, r"cm_m\[0\]: cannot be set"),
        ({"sweep.grid": VECTORS | {f"{CM}[0]": [1]}}, r"cm_m\[0\]: is swept twice"),
    ],
)
def test_the_message_points_at_the_slip(overrides, message):
    with pytest.raises(InputError, match=message):
        load("mms", overrides)


def test_a_quoted_key_outside_the_sweep():
    with pytest.raises(InputError, match="is in quotation marks"):
        load({"extends": "mms", FUEL: 0.5})


def test_a_value_is_not_lost_to_a_column_of_cases():
    Path("cases.csv").write_text(f"{FUEL}\n0.1\n0.2\n")
    tables = {"extends": "mms", "spacecraft": {"fuel_fraction": 1}, "sweep": {"cases": "cases.csv"}}
    assert load(tables, {"spacecraft.body.mass_kg": 900}).cases.count == 2
    with pytest.raises(InputError, match="the cases file has a column"):
        load(tables, {FUEL: 0.9})


def test_the_later_of_a_vector_and_its_element_counts():
    whole, element = {CM: [0, 0, 0.7]}, {f"{CM}[2]": 0.5}
    assert load("mms", element | whole).scenario.spacecraft.body.cm_m[2] == 0.7
    assert load("mms", whole | element).scenario.spacecraft.body.cm_m[2] == 0.5


def test_a_fraction_replaces_a_length_that_is_set_or_swept():
    for name, overrides in (("mms", {f"{BOOM}.break_m": 3}), ("mms-boom-break", {})):
        plan = load(name, overrides | {f"{BOOM}.break_fraction": 0.5})
        boom = plan.scenario.spacecraft.booms["sdp1"]
        assert (boom.break_m, boom.break_fraction) == (None, 0.5)
        assert f"{BOOM}.break_m" not in plan.cases.keys


@pytest.mark.parametrize(
    ("name", "warned"),
    [("mms", True), ("mms-locate-break", True), ("mms-doppler", False), ("mms-boom-break", False)],
)
def test_samples_with_nothing_to_draw(name, warned, caplog):
    process_log.messages.clear()
    load(name, {"sweep.samples": 4})
    assert ("nothing is drawn" in caplog.text) == warned


def test_a_result_is_not_written_under_another_format_s_suffix():
    with pytest.raises(InputError, match=r"name it out\.h5"):
        run("mms", "out.csv")
    assert not list(Path().iterdir())
