"""Time against error for each integrator. The picture goes to .benchmarks/work-precision.png."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import peers, spinners
from benchmarks.spinners import final_state, state_error

CASES = 32


def ours(bench, run, reference, tolerances, cases=1):
    return [
        (state_error(final_state(run(each)), reference), bench.time(partial(run, each), 3) / cases)
        for each in tolerances
    ]


def theirs(peer, jobs, reference, cases=1):
    return [(state_error(a, reference), a["seconds"] / cases) for a in peers.run(peer, jobs)]


def torque_free(bench, span, pick):
    job = partial(spinners.heyoka_job, span, viscosity := np.geomspace(1e-8, 4e-8, CASES), batch=8)
    (reference,) = peers.run("heyoka", [job(tolerance=1e-18)])
    tolerances = 10.0 ** -np.arange(5, 12)[pick]
    jobs = [job(tolerance=each) for each in tolerances]
    many, one = (partial(spinners.tumbling, span, v) for v in (viscosity, viscosity[0]))
    first = {name: reference[name][0] for name in ("rate_deg_s", "quaternion")}
    return {
        "heyoka, batch": theirs("heyoka", jobs, reference, CASES),
        "Polhode Taylor, one case": ours(bench, one, first, tolerances),
        "Polhode Taylor, ensemble": ours(bench, many, reference, tolerances, CASES),
    }


def six_panels(bench, span, pick):
    one = partial(spinners.through_the_air, span)
    many, job = partial(one, cases=CASES), partial(spinners.basilisk_job, span)
    reference, tolerances = final_state(one(1e-14)), 10.0 ** -np.arange(5, 11)[pick]
    fourth = [job(integrator="RK4", step_s=step) for step in (0.1, 0.05, 0.02, 0.01)[pick]]
    eighth = [job(integrator="RKF78", step_s=s, tolerance=1e-4) for s in (0.5, 0.25, 0.1)[pick]]
    return {
        "Basilisk RK4": theirs("basilisk", fourth, reference),
        "Polhode DOP853, one case": ours(bench, one, reference, tolerances),
        "Polhode DOP853, ensemble": ours(bench, many, final_state(many(1e-14)), tolerances, CASES),
        "Basilisk RKF78": theirs("basilisk", eighth, reference),
    }


def test_work_against_precision(bench, quick, tmp_path):
    share, pick = (0.01, slice(1)) if quick else (1.0, slice(None))
    panels = {
        "One torque-free hour at 600 deg/s": torque_free(bench, 3600 * share, pick),
        "One orbit with six panels at 140 deg/s": six_panels(
            bench, spinners.PERIOD_S * share, pick
        ),
    }
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, (title, curves) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for label, points in curves.items():
            axes.loglog(*np.transpose(points), "o-", label=label)
        axes.set(title=title, xlabel="final error (rad)", ylabel="time per case (s)")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    folder = tmp_path if quick else Path(".benchmarks")
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / "work-precision.png", dpi=100)
    assert np.isfinite([p for curves in panels.values() for c in curves.values() for p in c]).all()
