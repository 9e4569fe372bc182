"""What a call of `propagate` costs before any work, and what the booms' default costs."""

import time
import tomllib
from importlib.resources import files

import numpy as np

import polhode
from tests.attitude.bodies import equipped
from tests.mass.craft import MMS

CALLS = 100


def test_overhead(bench):
    instant = {"spin_rate_deg_s": 18.6, "output_times_s": [0.1]}
    cut = polhode.Event(time_s=0.0, boom="sdp1", break_m=np.linspace(10.0, 50.0, 10))
    ringing = polhode.Propagation(booms="free", events={"cut": cut}, **instant)
    calls = {
        "a rigid body": (equipped(), polhode.Propagation(**instant)),
        "ten breaks of a boom": (MMS, ringing),
    }
    for label, inputs in calls.items():
        polhode.propagate(*inputs, datasets=["rate_deg_s"])
        start = time.process_time()
        for _ in range(CALLS):
            polhode.propagate(*inputs, datasets=["rate_deg_s"])
        cost_ms = 1e3 * (time.process_time() - start) / CALLS
        bench.figure(f"a call without work, {label}", cost_ms, "ms", at_most=1)


def test_settled_booms(bench):
    tables = tomllib.loads(
        (files("polhode_scenarios") / "examples/mms-precession.toml").read_text()
    )
    settings, orbit = (
        polhode.Propagation(**tables["propagate"]),
        polhode.MeanOrbit(**tables["orbit"]),
    )
    frozen = settings.replace(booms="frozen")
    bench.speedup(
        "mms-precession by default, against frozen booms",
        lambda: polhode.propagate(MMS, settings, orbit),
        lambda: polhode.propagate(MMS, frozen, orbit),
        at_least=0.5,
    )
