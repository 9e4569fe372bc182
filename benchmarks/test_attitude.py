"""Attitude propagation, per core, beside Basilisk and heyoka at equal or better accuracy."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

import polhode
from benchmarks import peers, spinners
from benchmarks.machine import peak_flops
from benchmarks.spinners import AIR, FLAT_SPIN, ORBIT, PERIOD_S, TILTED, cubesat, state_error
from polhode_engine.compiler.cpu import WIDTH
from polhode_scenarios.execution.plan import load

PERIGEE_PASS = Path(__file__).parents[1] / "tests/reference/perigee-pass.toml"
DAY = 86400.0
CASES = 32
VISCOSITIES = np.geomspace(1e-8, 4e-8, CASES)
TOLERANCES = 10.0 ** -np.arange(4, 13.6, 0.25)
# Counted from the source, with a fused multiply-add as two, and without the step control.
FLOPS_PER_STEP = {
    "six panels": 12 * 300 + 74 * 20 + 12 * 20,  # twelve slopes, their 74 weights, twelve trials
    "torque-free": 136 * 42 + 16 * 41 + 16 * 20,  # products, linear parts, summing the series
}


def loosest(run, reference, error):
    """`run` at the loosest tolerance that is at least as accurate as `error`."""
    for tolerance in TOLERANCES:
        if (own := state_error(spinners.final_state(run(tolerance)), reference)) <= error:
            return partial(run, tolerance), own
    raise AssertionError(f"no tolerance reaches {error:.1e}")


def fastest(answers, reference, goal):
    """The seconds and the error of the peer's quickest settings that reach `goal`."""
    scores = [(answer["seconds"], state_error(answer, reference)) for answer in answers]
    return min(score for score in scores if score[1] <= goal)


@pytest.fixture(scope="module")
def pass_s(quick):
    return 60.0 if quick else PERIOD_S


@pytest.fixture(scope="module")
def basilisk(quick, pass_s):
    """One orbit in each of Basilisk's settings; the first is RK4 at 0.05 s."""
    settings = spinners.BASILISK_SETTINGS[: 1 if quick else None] * (1 if quick else 2)
    return peers.run("basilisk", [spinners.basilisk_job(pass_s, **each) for each in settings])


def test_six_panels_against_basilisk(bench, basilisk, pass_s):
    run = partial(spinners.through_the_air, pass_s)
    reference = spinners.final_state(run(1e-14))
    seconds, error = fastest(basilisk, reference, 1e-2)
    matched, own = loosest(run, reference, error)
    label = "direct, six panels, against Basilisk"
    bench.speedup(f"{label}: one case", matched, seconds, at_least=100, rounds=20)
    ensemble = partial(matched, cases=4 * CASES)
    bench.speedup(
        f"{label}: an ensemble", ensemble, seconds, work=4 * CASES, baseline_work=1, at_least=1415
    )
    bench.figure(f"{label}: Polhode's error", own, "rad")
    bench.figure(f"{label}: Basilisk's error", error, "rad")


def test_two_perigee_passes_against_basilisk(bench, quick):
    """Each ends within 0.01 rad of its own model's answer. Basilisk's lacks the slug and lift."""
    scenario = load(PERIGEE_PASS, {"propagate.duration_s": 300.0} if quick else {}).scenario
    span, nominal = scenario.propagate.span_s, np.asarray(scenario.propagate.rate_deg_s)
    finer = [{"integrator": "RKF78", "step_s": step, "tolerance": 1e-4} for step in (0.2, 0.125)]
    choices = finer[:1] if quick else spinners.BASILISK_SETTINGS + finer
    answers = peers.run("basilisk", [spinners.basilisk_job(span, **each) for each in choices])
    reference = spinners.final_state(spinners.through_the_air(span, 1e-14))
    # If none of its settings ends that near, its nearest counts, which favours it.
    goal = max(1e-2, min(state_error(answer, reference) for answer in answers))
    seconds, error = fastest(answers, reference, goal)

    def run(tolerance, rate=nominal):
        settings = scenario.propagate.replace(tolerance=tolerance, rate_deg_s=rate, error_cases=0)
        return polhode.propagate(scenario.spacecraft, settings, scenario.orbit, scenario.atmosphere)

    matched, own = loosest(run, spinners.final_state(run(1e-14)), 1e-2)
    rates = np.outer(np.linspace(0.99, 1.01, 8 * CASES), nominal)
    ensemble = partial(matched, rate=rates)
    label = "direct, two perigee passes, an ensemble against Basilisk"
    bench.speedup(label, ensemble, seconds, work=len(rates), baseline_work=1, at_least=1000)
    errors = state_error(*map(spinners.final_state, (ensemble(), run(1e-12, rates))))
    bench.figure(f"{label}: tolerance", matched.args[0], "")
    bench.figure(f"{label}: Polhode's error", own, "rad")
    bench.figure(f"{label}: Polhode's error in its worst case", errors, "rad")
    bench.figure(f"{label}: Basilisk's error", error, "rad")


def test_ninety_days_against_basilisk(bench, quick, basilisk, pass_s):
    """Basilisk's time is scaled up from one orbit. Polhode adds a slug, lift and its checks."""
    span = (2 if quick else 90) * DAY
    spacecraft = cubesat(TILTED, 2e-8, sigma_n=0.8, sigma_t=0.6, exit_ratio=0.05)
    settings = polhode.Propagation(
        duration_s=span, output_step_s=DAY / 2, torques=["aerodynamic"], **FLAT_SPIN
    )

    def run(method="auto"):
        return polhode.propagate(spacecraft, by_method(settings, method), ORBIT, AIR)

    label = "90 days with aerodynamics, auto"
    seconds = min(answer["seconds"] for answer in basilisk[:: len(spinners.BASILISK_SETTINGS)])
    bench.speedup(f"{label}, against Basilisk", run, seconds * span / pass_s, at_least=13_500)
    algorithm_gain(bench, label, run)


def by_method(settings, method):
    """`auto` as it comes, and `direct` without error estimates, which would flatter the gain."""
    return settings.replace(method=method, error_cases=0 if method == "direct" else None)


def algorithm_gain(bench, label, run):
    direct, seconds = spinners.timed(partial(run, "direct"))
    bench.figure(f"{label}: gain from averaging", seconds / bench.time(run), better="higher")
    for name, error in spinners.slow_errors(run(), direct).items():
        bench.figure(f"{label}: error in {name}, against direct", error, "relative")
    bench.figure(f"{label}: stated error in momentum", np.nanmax(run().momentum_error), "relative")


@pytest.fixture(scope="module")
def tumble_s(quick):
    return 60.0 if quick else 3600.0


@pytest.fixture(scope="module")
def heyoka(quick, tumble_s):
    """The seconds and error of heyoka's best settings for an error of 1e-6, and the reference."""
    choices = [(WIDTH, 1e-10)] if quick else [(b, t) for b in (4, 8, 16) for t in (1e-9, 1e-10)] * 2
    jobs = [spinners.heyoka_job(tumble_s, VISCOSITIES, batch=b, tolerance=t) for b, t in choices]
    tight = spinners.heyoka_job(tumble_s, VISCOSITIES, batch=4, tolerance=1e-16)
    reference, *answers = peers.run("heyoka", [tight, *jobs])
    return *fastest(answers, reference, 1e-6), reference


def test_a_torque_free_ensemble_against_heyoka(bench, heyoka, tumble_s):
    seconds, error, reference = heyoka
    matched, own = loosest(partial(spinners.tumbling, tumble_s, VISCOSITIES), reference, error)
    label = "direct, torque-free ensemble, against heyoka"
    bench.speedup(label, matched, seconds, work=CASES, at_least=1.5)
    bench.figure(f"{label}: Polhode's error", own, "rad")
    bench.figure(f"{label}: heyoka's error", error, "rad")


def test_the_flat_spin_against_heyoka(bench, quick, heyoka, tumble_s):
    """heyoka's time is scaled by the radians of spin, which fall as the spin goes flat."""
    span = (1 if quick else 30) * DAY
    settings = polhode.Propagation(
        duration_s=span, output_step_s=DAY / 2, rate_deg_s=spinners.TIP_OFF
    )

    def run(method="auto", viscosity=VISCOSITIES[:: CASES // 8]):
        spacecraft = cubesat(np.diag(spinners.MOMENTS), viscosity)
        return polhode.propagate(spacecraft, by_method(settings, method), None)

    spin = run(viscosity=2e-8).spin_rate_deg_s
    seconds = heyoka[0] / CASES * span / tumble_s * spin.mean() / spin[0]
    label = "30 days of flat-spin transition, auto"
    ensemble = partial(run, viscosity=VISCOSITIES)
    bench.speedup(
        f"{label}, against heyoka", ensemble, seconds, work=CASES, baseline_work=1, at_least=300
    )
    bench.speedup(
        f"{label}, one case, against heyoka", partial(run, viscosity=2e-8), seconds, at_least=100
    )
    algorithm_gain(bench, label, run)


@pytest.mark.parametrize("work", FLOPS_PER_STEP)
def test_the_cost_of_a_direct_runs_horizon(bench, work, pass_s, tumble_s):
    """With `error_cases = 0` a run is the bare integration."""
    if work == "six panels":
        run = partial(spinners.through_the_air, 4 * pass_s, 1e-10)
    else:
        run = partial(spinners.tumbling, 10 * tumble_s, 2e-8, 1e-10)
    cost = bench.time(partial(run, error_cases=None)) / bench.time(run)
    bench.figure(f"direct, {work}: one case with its horizon, over one without", cost, at_most=3)


@pytest.mark.parametrize("work", FLOPS_PER_STEP)
def test_an_ensemble_against_one_case(bench, work, pass_s, tumble_s):
    if work == "six panels":
        one = partial(spinners.through_the_air, pass_s, 1e-10)
        many = partial(one, cases=CASES)
    else:
        one, many = (partial(spinners.tumbling, tumble_s, v, 1e-10) for v in (2e-8, VISCOSITIES))
    label = f"direct, {work}"
    bench.speedup(
        f"{label}: gain from {WIDTH} lanes", many, one, work=CASES, baseline_work=1, at_least=4
    )
    flops = FLOPS_PER_STEP[work] * many().direct_steps.sum() / bench.time(many)
    share = 100 * flops / peak_flops()
    bench.figure(f"{label}: share of the floating-point limit", share, "%", better="higher")
