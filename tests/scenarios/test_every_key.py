"""A key that is swept is applied: each changes the result, unless sweeping it is refused."""

import contextlib
import tomllib
from pathlib import Path

import numpy as np
import pytest

from polhode import SunSensor, propagate
from polhode.core.errors import InputError
from polhode.core.keys import children, join_key
from polhode.core.model import Model
from polhode.core.monitor import Monitor
from polhode.core.quantity import quantity_of
from polhode.core.status import Status
from polhode.doppler.export import write_simulated_doppler
from polhode.estimation.sensors.sun_sensor import sun_directions
from polhode_scenarios.analyses.base import Memo
from polhode_scenarios.analyses.schema.json_schema import scenario_schema
from polhode_scenarios.execution.chunks import Work
from polhode_scenarios.execution.plan import load
from polhode_scenarios.execution.sweep_checks import is_unused
from polhode_scenarios.store.layout import Chunk
from tests.fitting.support import GYRO, write

SCENARIOS = tomllib.loads(Path(__file__).with_name("every_key.toml").read_text())
LOW_FLIGHT = {"orbit.perigee_km": 150, "doppler.measurement_model": "precise"}
GUARDS = ("max_age_days", "max_step_s", "max_attitude_step_s")  # their effect is a refusal


def write_telemetry(scenario):
    """Simulated readings of each sensor that has errors to sweep."""
    tables = {name: table for name, table in scenario.items() if name != "fit"}
    truth = load(tables, {"analysis": "propagate", "propagate.record": ["magnetometer"]}).scenario
    flight = propagate(truth.spacecraft, truth.propagate, truth.orbit)
    rng = np.random.default_rng(0)
    readings = rng.normal(flight.rate_deg_s, 0.01), rng.normal(flight.magnetometer_nt, 100)
    sensed, pulses = scenario["fit"]["telemetry"]
    write(sensed, f"{GYRO},bx_nt,by_nt,bz_nt", flight.time_s, *readings)
    sun = sun_directions(truth.orbit.own_epoch(), flight.time_s, truth.orbit)
    delay, angle = (
        SunSensor(**scenario["fit"]["sun_sensor"])
        .crossings(flight.quaternion, flight.rate_deg_s, sun)
        .T
    )
    at = np.argmin(np.abs(delay))
    pulse = flight.time_s[at] + delay[at], angle[at], 0.1, 0.1
    write(pulses, "time_s,sun_angle_deg,sigma_s,sigma_deg", *pulse)


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("flight")):
        low = load(SCENARIOS["receiver"], LOW_FLIGHT).scenario
        write_simulated_doppler(".", low.spacecraft, low.doppler, orbit=low.orbit, form="rinex")
        write_telemetry(SCENARIOS["fitted"])
        Path("wheel.csv").write_text("time_s,speed\n0,100\n20,900\n")
        return list(map(load, SCENARIOS.values()))


def sweepable(node, steps=()):
    """(model and field, dotted key, value) of each numeric field that is set."""
    for name, value in children(node).items():
        if isinstance(node, Model) and quantity_of(type(node).model_fields[name]):
            members = value.items() if isinstance(value, dict) else [("", value)]
            for member, item in members:
                if item is not None and not isinstance(item, str):
                    key = join_key((*steps, name, member) if member else (*steps, name))
                    yield f"{type(node).__name__}.{name}", key, np.array(item, float)
        else:
            yield from sweepable(value, (*steps, name))


def changed_values(value):
    """Small changes and large ones, since a threshold ignores the first and bounds the second."""
    pattern = 1 + np.indices(value.shape).sum(axis=0)  # turns vectors, keeps tensors symmetric
    yield value * (1 - 0.01 * pattern) + 1e-3 * pattern * (np.abs(value).max() or 1)
    yield from (value + pattern, value * 1.5, value * 0.5, value * 1e-4, value * 100, -value)


def changes_result(plan, key, value, once):
    work = Work(plan.scenario, plan.output, seed=0, full=False, total=1)

    def outputs(value):
        with contextlib.suppress(InputError):
            piece = work.compute(Chunk(range(1), {key: value[None]}), Monitor(), once)
            return {name: dataset.values.tobytes() for name, dataset in piece.datasets.items()}
        return {}

    nominal = outputs(value)
    assert nominal.get("status") == bytes([Status.OK]), key
    if (plan.analysis, key) == ("fit", "orbit.reentry_km"):  # no trial reaches the last sample
        return not outputs(value * 1.5)
    if key.endswith(GUARDS):
        return outputs(value * 1e-6) != nominal
    return any(other and other != nominal for other in map(outputs, changed_values(value)))


@pytest.mark.parametrize(
    "analysis", ["equilibrium", "locate-break", "modes", "doppler", "propagate", "fit"]
)
def test_each_key_changes_the_result(plans, analysis):
    """In some scenario of the analysis, since one key may matter only through another."""
    changes = {}
    for plan in plans:
        once = Memo()
        for field, key, value in sweepable(plan.scenario) if plan.analysis == analysis else ():
            if not (changes.get(field) or is_unused(key, plan.scenario)):
                changes[field] = changes_result(plan, key, value, once)
    assert len(changes) > 10
    assert ", ".join(field for field in changes if not changes[field]) == ""


def test_the_scenarios_hold_every_sweepable_key(plans):
    tried = set()
    for scenario in (plan.scenario for plan in plans):
        tried |= {field for field, key, _ in sweepable(scenario) if not is_unused(key, scenario)}
    declared = {
        f"{model}.{name}"
        for model, table in scenario_schema()["$defs"].items()
        for name, key in table.get("properties", {}).items()
        if "x-sweepable" in key
    }
    # Each geometry takes seconds, so tests/attitude/test_shapes.py holds these to closed forms.
    tried |= {
        key for key in declared if key.startswith(("Material", "Plate", "SurfaceC", "SurfaceS"))
    }
    tried.add("Surface.speed_ratio")
    tried.add("Sphere.specular")  # it cancels over a sphere, so sweeping it is refused
    tried |= {"Event.boom", "SimulatedBreak.boom", "TleOrbit.satellite"}  # in test_swept_keys.py
    assert ", ".join(sorted(declared - tried)) == ""
