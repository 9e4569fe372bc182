"""Long spans of ordinary and of flown spacecraft, error estimate included, as a user runs them."""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import polhode
import polhode_scenarios
from benchmarks import peers, spinners
from benchmarks.processes import POLHODE, finish
from polhode_scenarios.execution.plan import load

REFERENCE = Path(__file__).parents[1] / "tests/reference"
FLEET = sorted((REFERENCE / "fleet").glob("*.toml"))
# Each from its quickest step to its most exact.
BASILISK_LADDERS = [
    [{"integrator": "RKF78", "step_s": s, "tolerance": 1e-4} for s in (40, 30, 20, 15, 10, 5)],
    [{"integrator": "RK4", "step_s": s} for s in (8, 5, 3, 2, 1)],
]


class Case:
    """A scenario, run to a file on one core."""

    def __init__(self, path, folder):
        self.path, self.output = path, folder / "result.h5"
        self.days = load(path).scenario.propagate.span_s / 86400

    def run(self, share=1.0, **settings):
        settings["duration_days"] = share * self.days
        overrides = {f"propagate.{key}": value for key, value in settings.items()}
        return polhode_scenarios.run(
            self.path, self.output, overrides=overrides, workers=1, overwrite=True
        )

    def command(self, share=1.0):
        """The seconds and the peak memory of the whole command."""
        span = f"propagate.duration_days={share * self.days}"
        return finish(*POLHODE, "run", self.path, "-o", self.output, "--overwrite", "--set", span)

    def direct_s(self, mean_spin, share):
        """Scaled up from a share of the span: by time or by turns, whichever gives less."""
        self.run(1e-5, method="direct", error_cases=0)  # compiles
        part, seconds = spinners.timed(partial(self.run, share, method="direct", error_cases=0))
        return seconds / share * min(mean_spin / part["spin_rate_deg_s"].mean(), 1.0)

    def gain(self, result, quick):
        """How many times faster it runs than direct integration, given its result."""
        direct_s = self.direct_s(result["spin_rate_deg_s"].mean(), 0.01 if quick else 0.2)
        return direct_s / spinners.timed(self.run)[1]


def momentum_error(got, want):
    return np.linalg.norm(got - want, axis=-1) / np.linalg.norm(want, axis=-1)


def errors_until_the_horizon(result, path):
    """The greatest true error, and the greatest stated one."""
    expected = json.loads(path.with_suffix(".expected.json").read_text())
    times = np.array(expected["time_s"])
    rows = np.abs(result["time_s"][:, None] - times).argmin(axis=0)
    error = momentum_error(result["momentum_n_m_s"][0, rows], expected["momentum_n_m_s"])
    claimed = times <= result["predictable_until_s"][0]
    return error[claimed].max(), result["momentum_error"][0, rows][claimed].max()


def test_the_fleet(bench, quick, tmp_path):
    gains, commands, ratios, chaotic = [], [], [], 0
    for path in FLEET[6:7] if quick else FLEET:
        case, label = Case(path, tmp_path), f"fleet, {path.stem}"
        result = case.run()
        error, stated = errors_until_the_horizon(result, path)
        ratios.append(stated / error)
        bench.figure(f"{label}: error in momentum", error, "")
        chaotic += np.isfinite(result["predictable_until_s"][0])
        gains.append(case.gain(result, quick))
        commands.append(min(case.command()[0] for _ in range(1 if quick else 2)))
        bench.figure(f"{label}: against direct", gains[-1], better="higher")
        bench.figure(f"{label}: the whole command", commands[-1], "s")
    bench.figure("fleet against direct: geometric mean", np.exp(np.log(gains).mean()), at_least=15)
    bench.figure("fleet against direct: least", min(gains), at_least=3)
    bench.figure("fleet, stated over true error: median", np.median(ratios), at_most=10)
    bench.figure("fleet, stated over true error: least", min(ratios), at_least=1)
    bench.figure("fleet, stated over true error: greatest", max(ratios))
    bench.figure("fleet: chaotic", chaotic, "cases")
    for name, pick in {"median": np.median, "worst": max, "best": min}.items():
        bench.figure(f"fleet, the whole command: {name}", pick(commands), "s")


def save_gains(folder, quick):
    cases = [Case(path, Path(folder)) for path in (FLEET[6:7] if quick else FLEET)]
    np.save(Path(folder, "gains"), [case.gain(case.run(), quick) for case in cases])


def test_the_fleet_on_four_lanes(bench, quick, tmp_path):
    """In a process of its own, since the lanes are fixed on import."""
    code = f"from benchmarks.test_fleet import save_gains; save_gains({str(tmp_path)!r}, {quick})"
    finish(sys.executable, "-c", code, POLHODE_LANES=4, PYTHONPATH=Path(__file__).parents[1])
    gains, label = np.load(tmp_path / "gains.npy"), "fleet against direct, on four lanes"
    bench.figure(f"{label}: geometric mean", np.exp(np.log(gains).mean()), at_least=15)
    bench.figure(f"{label}: least", gains.min(), at_least=3)


@pytest.mark.parametrize("name", ["envisat-2.7dps", "envisat-tumbling-2dps"])
def test_the_fleet_against_basilisk(bench, quick, name):
    """The two that are rigid and feel gravity alone. Both programs fly a fixed ellipse.

    Basilisk runs a sixtieth of the span, and may err there as much as Polhode does in all of it.
    """
    scenario = load(REFERENCE / f"fleet/{name}.toml").scenario
    elements = "perigee_km", "apogee_km", "inclination_deg", "raan_deg", "arg_perigee_deg"
    orbit = polhode.KeplerOrbit(
        mean_anomaly_deg=180.0, **{key: getattr(scenario.orbit, key) for key in elements}
    )
    days = 6.0 if quick else scenario.propagate.duration_days
    settings = scenario.propagate.replace(duration_days=days, output_step_s=days * 86400 / 60)
    run = partial(polhode.propagate, scenario.spacecraft, orbit=orbit)
    auto, direct = (
        run(settings),
        run(settings.replace(method="direct", error_cases=0, tolerance=1e-11)),
    )
    errors = momentum_error(auto.momentum_n_m_s, direct.momentum_n_m_s)
    goal = errors[auto.time_s <= auto.predictable_until_s].max()

    inertia = np.asarray(scenario.spacecraft.body.inertia_kg_m2)
    job = spinners.at_apogee(orbit) | {
        "inertia_kg_m2": inertia.tolist(),
        "rate_deg_s": direct.rate_deg_s[0].tolist(),
        "quaternion": direct.quaternion[0].tolist(),
        "torques": settings.torques,
        "duration_s": settings.step_s,
    }
    matched = []
    for ladder in BASILISK_LADDERS:
        for choice in ladder:
            (answer,) = peers.run("basilisk", [job | choice])
            if answer["seconds"] > min(matched, default=(np.inf,))[0]:
                break
            body = inertia @ np.radians(answer["rate_deg_s"])
            if not np.isfinite([*body, *answer["quaternion"]]).all():
                continue
            momentum = Rotation.from_quat(answer["quaternion"]).apply(body)
            if (error := momentum_error(momentum, direct.momentum_n_m_s[1])) <= goal:
                matched.append((answer["seconds"], error))
                break
    assert matched, f"no setting of Basilisk reaches {goal:.1e}"
    seconds, error = min(matched)
    label = f"fleet, {name}, against Basilisk"
    bench.speedup(label, partial(run, settings), 60 * seconds, rounds=2)
    bench.figure(f"{label}: Polhode's error in momentum", goal, "")
    bench.figure(f"{label}: Basilisk's, after a sixtieth", error, "")


FLAT_SPIN = """
import sys
import numpy as np
import polhode

stage = polhode.Spacecraft(
    body=polhode.Body(mass_kg=3000.0, inertia_kg_m2=np.diag([28000.0, 28000.0, 7000.0])),
    magnetics=polhode.Magnetics(eddy_tensor_s_m4=np.diag([2e4, 2e4, 3e4])),
)
steady = {"decay": False} if "decay" in polhode.MeanOrbit.model_fields else {}
orbit = polhode.MeanOrbit(
    epoch="2024-03-01T00:00:00Z", perigee_km=830, apogee_km=850, inclination_deg=71, **steady
)
settings = polhode.Propagation(
    rate_deg_s=[30.0, 0.0, 1e-5],
    quaternion=[0.3, -0.2, 0.5, 0.79],
    torques=sys.argv[2:],
    duration_days=float(sys.argv[1]),
)
polhode.propagate(stage, settings, orbit=orbit if settings.torques else None)
"""


@pytest.mark.parametrize("torques", [["gravity-gradient", "eddy-current"], []], ids=len)
def test_a_flat_spin_between_equal_moments(bench, quick, release, torques):
    """Three years of an invented stage, less a short run that stands for the start-up."""

    def seconds(cpu_s):
        days = 30, 30, (60 if quick else 30 + 1096)  # the first compiles
        _, short, long = (
            cpu_s("-c", FLAT_SPIN, str(each), *torques, POLHODE_LANES="4") for each in days
        )
        return max(long - short, 1e-3)  # a closed form is lost in the start-up's noise

    label = f"a flat spin between equal moments, {'under' if torques else 'without'} torque"
    ours = seconds(release.ours_cpu_s)
    bench.figure(label, ours, "s")
    if not quick:
        bench.figure(f"{label}, over the release", ours / seconds(release.cpu_s), at_most=0.25)


@pytest.mark.parametrize("name", ["ajisai", "lares", "topex", "envisat"])
def test_flown_spacecraft(bench, quick, name, tmp_path):
    case, share = Case(REFERENCE / f"flown/{name}.toml", tmp_path), 0.01 if quick else 1.0
    result = case.run(share)
    bench.figure(f"flown, {name}: stated error in momentum", result["momentum_error"].max(), "")
    bench.figure(f"flown, {name}: the whole command", case.command(share)[0], "s")


@pytest.mark.parametrize("name", ["envisat-2.7dps", "mms-booms-nutating"])
def test_ten_times_the_span(bench, quick, name, tmp_path):
    case = Case(REFERENCE / f"fleet/{name}.toml", tmp_path)
    shares = (0.05, 0.1) if quick else (1.0, 10.0)
    case.run(shares[0])  # compiles
    short, long = (spinners.timed(partial(case.run, share))[1] for share in shares)
    small, large = (case.command(share)[1] for share in shares)
    bench.figure(f"ten times the span, {name}: time", long / short, at_most=11)
    bench.figure(f"ten times the span, {name}: peak memory", large / small, at_most=1.2)
