"""Two torques against Basilisk's. These assert accuracy, and live here because they need a peer."""

import pytest

from benchmarks import peers, spinners
from polhode.environment import tables


@pytest.mark.parametrize(
    ("torque", "duration_s", "step_s", "allowed"),
    [
        ("gravity-gradient", spinners.PERIOD_S, 0.5, 1e-5),
        # Basilisk holds the density over each step, which makes its error first order.
        ("aerodynamic", 2800.0, 0.01, 1e-3),
    ],
)
def test_the_motion_under_a_torque(bench, monkeypatch, torque, duration_s, step_s, allowed):
    # The finer table, so that the torque is what is tested. The usual one adds 1.2e-5 rad.
    monkeypatch.setattr(tables, "_GREATEST_TURN", 0.0)
    start = {"rate_deg_s": [0.1, -0.05, 0.2], "quaternion": [0.5, -0.5, 0.5, 0.5]}
    job = spinners.basilisk_job(duration_s, [torque], start, integrator="RK4", step_s=step_s)
    (theirs,) = peers.run("basilisk", [job])
    ours, free = (
        spinners.final_state(spinners.through_the_air(duration_s, 1e-12, None, torques, start))
        for torques in ([torque], [])
    )
    error, effect = spinners.state_error(ours, theirs), spinners.state_error(free, theirs)
    bench.figure(f"{torque}: difference from Basilisk", error, "rad")
    bench.figure(f"{torque}: difference from Basilisk without the torque", effect, "rad")
    assert effect > 0.1
    assert error < allowed
