"""The tracked workloads, and the process that times them on request.

This one file runs on every commit's sources, so it holds its own inputs and keeps to the
documented interface. A workload prepares its inputs and returns the call to be timed.
"""

import gc
import io
import json
import resource
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout

import numpy as np

import polhode
import polhode_scenarios

WORKLOADS = {}
WHOLE_PROCESSES = {"command-start-up"}
"""These start afresh in every call, so a warm-up call would be wasted."""

WIRE = [
    {"shape": "wire", "length_m": 50.0, "density_kg_m": 0.005},
    {"shape": "sphere", "diameter_m": 0.08, "mass_kg": 0.1},
]
ROOTS = {"a": [1.6, 0, 1], "b": [0, 1.6, 1], "c": [-1.6, 0, 1], "d": [0, -1.6, 1]}
SPINNER = {
    "body": {
        "mass_kg": 1000.0,
        "cm_m": [0, 0, 0.6],
        "inertia_kg_m2": [[1200, 0, 0], [0, 1250, 0], [0, 0, 1500]],
    },
    "boom_designs": {"wire": WIRE},
    "booms": {name: {"design": "wire", "attach_m": root} for name, root in ROOTS.items()},
    "antennas_m": ROOTS,
    "hinge_damping_n_m_s": 0.01,
}
CUBESAT = {
    "body": {
        "mass_kg": 4.0,
        "cm_m": [0.002, -0.001, 0.02],
        "inertia_kg_m2": [[0.047, 0, 0], [0, 0.062, 0], [0, 0, 0.021]],
    },
    "surface": {"box_m": [0.1, 0.1, 0.34]},
}
ORBIT = {"perigee_km": 450, "apogee_km": 600, "inclination_deg": 51}
AIR = {"density_kg_m3": 2e-12, "altitude_km": 450, "scale_height_km": 60}
TUMBLE_DEG_S, SPIN_DEG_S = [2.0, 8.0, 3.0], [1.0, 200.0, 2.0]


def workload(prepare):
    WORKLOADS[prepare.__name__.replace("_", "-")] = prepare
    return prepare


def broken_spinner(cases):
    boom = SPINNER["booms"]["a"] | {"break_m": np.linspace(5, 49, cases)}
    return polhode.Spacecraft(**SPINNER | {"booms": SPINNER["booms"] | {"a": boom}})


def in_the_air(**keys):
    inputs = (
        polhode.Spacecraft(**CUBESAT),
        polhode.Propagation(torques=["aerodynamic"], error_cases=0, **keys),
        polhode.KeplerOrbit(**ORBIT),
        polhode.ExponentialAtmosphere(**AIR),
    )
    return lambda: polhode.propagate(*inputs)


def doppler_inputs(duration_s):
    simulation = polhode.DopplerSimulation(
        cm_m=[0.04, -0.04, 0.6],
        start="2015-08-13T04:00:00Z",
        duration_s=duration_s,
        step_s=1.0,
        spin_rate_deg_s=18.6,
        momentum_direction=[0.0, -0.4, 0.9],
        noise=1e-9,
        seed=1,
    )
    return polhode.Spacecraft(**SPINNER), polhode.Doppler(simulation=simulation)


def stored_sweep(path, cases):
    random = {"spacecraft.booms.a.break_m": {"uniform": [0, 50]}}
    sweep = {"samples": cases, "seed": 1, "random": random}
    tables = {"analysis": "equilibrium", "spacecraft": SPINNER, "sweep": sweep}
    return polhode_scenarios.run(tables, path, workers=1, overwrite=True)


@workload
def equilibrium():
    """Every boom is broken and has many segments, so that arithmetic outweighs memory traffic."""
    designs = {"wire": [WIRE[0] | {"length_m": 50 / 8}] * 8}
    booms = {
        name: boom | {"break_m": np.linspace(5 + 3 * number, 49, 80_000)}
        for number, (name, boom) in enumerate(SPINNER["booms"].items())
    }
    spacecraft = polhode.Spacecraft(**SPINNER | {"boom_designs": designs, "booms": booms})
    return lambda: [polhode.equilibrium(spacecraft).status.max() for _ in range(2)]


@workload
def modes():
    spacecraft = broken_spinner(600)
    return lambda: polhode.modes(spacecraft, spin_rate_deg_s=18.6)


@workload
def locate_break():
    spacecraft = polhode.Spacecraft(**SPINNER)
    axes = polhode.equilibrium(broken_spinner(4)).spin_axis
    return lambda: polhode.locate_break(spacecraft, axes, 0.006)


@workload
def locate_break_exact():
    spacecraft = polhode.Spacecraft(**SPINNER)
    axes = polhode.equilibrium(broken_spinner(3000)).spin_axis
    return lambda: polhode.locate_break(spacecraft, axes, 0.006, exact_description=True)


@workload
def doppler_simulation():
    inputs, orbit = doppler_inputs(3600), polhode.KeplerOrbit(**ORBIT)
    return lambda: polhode.simulate_doppler(*inputs, orbit=orbit)


@workload
def doppler_filter():
    spacecraft, simulated = doppler_inputs(100_000)
    data = polhode.simulate_doppler(spacecraft, simulated, orbit=polhode.KeplerOrbit(**ORBIT))
    settings = polhode.Doppler(noise=1e-9)
    return lambda: polhode.estimate_cm(spacecraft, settings, measurements=data)


@workload
def direct_one_case():
    span = {"duration_s": 30_000, "output_step_s": 4000}
    return in_the_air(method="direct", rate_deg_s=TUMBLE_DEG_S, **span)


@workload
def direct_ensemble():
    rates = np.outer(np.linspace(1, 1.1, 16), TUMBLE_DEG_S)
    return in_the_air(method="direct", rate_deg_s=rates, duration_s=10_000, output_step_s=1000)


@workload
def long_tumble():
    return in_the_air(rate_deg_s=TUMBLE_DEG_S, duration_days=3, output_step_s=86400)


@workload
def long_spin():
    return in_the_air(rate_deg_s=SPIN_DEG_S, duration_days=28, output_step_s=86400)


@workload
def ringing_booms():
    spacecraft = polhode.Spacecraft(**SPINNER)
    cut = polhode.Event(time_s=0.0, boom="a", break_m=np.linspace(10, 40, 16))
    span = {"duration_s": 3600, "output_step_s": 180, "error_cases": 0}
    settings = polhode.Propagation(booms="free", spin_rate_deg_s=18.6, events={"cut": cut}, **span)
    return lambda: polhode.propagate(spacecraft, settings)


@workload
def orbit_and_atmosphere():
    """So slow a tumble that tabulating the environment is most of the work."""
    span = {"duration_days": 1, "output_step_s": 86400, "error_cases": 0}
    inputs = (
        polhode.Spacecraft(**CUBESAT),
        polhode.Propagation(
            method="direct", rate_deg_s=[0, 0.1, 0], torques=["aerodynamic"], **span
        ),
        polhode.MeanOrbit(epoch="2020-03-01T00:00:00Z", **ORBIT),
        polhode.MsisAtmosphere(f107_sfu=140, ap=12),
    )
    return lambda: polhode.propagate(*inputs)


@workload
def fit():
    spacecraft, times_s = polhode.Spacecraft(**CUBESAT), np.linspace(0, 120, 13)
    span = {"duration_s": 120, "output_step_s": 10, "error_cases": 0}
    settings = polhode.Propagation(method="direct", rate_deg_s=TUMBLE_DEG_S, **span)
    rates = polhode.propagate(spacecraft, settings).rate_deg_s
    noisy = rates + np.random.default_rng(1).normal(0, 0.01, rates.shape)
    header = "time_s,wx_deg_s,wy_deg_s,wz_deg_s"
    np.savetxt("gyro.csv", np.c_[times_s, noisy], delimiter=",", header=header, comments="")
    parameters = {"propagate.rate_deg_s[1]": {"bounds": [7.0, 9.0]}}
    search = polhode.Fit(
        telemetry="gyro.csv", parameters=parameters, sigma_deg_s=0.01, search_samples=8, starts=1
    )
    return lambda: polhode.fit_spin(spacecraft, settings, search, workers=1)


@workload
def sweep_to_file():
    return lambda: stored_sweep("sweep.h5", 10_000)


@workload
def file_to_dataframe():
    stored_sweep("frame.h5", 10_000)
    return lambda: polhode_scenarios.open_result("frame.h5").to_dataframe()


@workload
def file_to_csv():
    """The command's function, since a process would spend most of its time in starting."""
    from polhode_scenarios.cli.app import invoke

    def export():
        if status := invoke(["export", "export.h5", "--overwrite"]):
            raise RuntimeError(f"polhode export ended with status {status}")

    stored_sweep("export.h5", 500)
    return export


@workload
def command_start_up():
    command = [sys.executable, "-m", "polhode_scenarios", "run", "mms", "--overwrite"]
    return lambda: subprocess.run(command, check=True, capture_output=True)


def cpu_s():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def serve():
    """Answer each name on the standard input with the seconds of one call, or with its error."""
    calls = {}
    gc.disable()  # a collection would charge one workload for the garbage of the others
    for name in map(str.strip, sys.stdin):
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                if name not in calls:
                    calls[name] = WORKLOADS[name]()
                start_s = cpu_s()
                calls[name]()
                answer = cpu_s() - start_s
        except Exception as error:
            answer = f"{type(error).__name__}: {error}"
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    serve()
