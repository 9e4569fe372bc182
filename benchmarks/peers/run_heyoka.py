"""Runs in the peers' environment: the torque-free slug equations in heyoka's batch mode.

A JSON list of jobs comes in, and their final states and seconds go out. Compiling is not timed.
"""

import json
import sys
import time

import heyoka
import numpy as np


def equations(moments, slug):
    """In principal axes, with the inertias as literals and the viscosity as the one parameter."""
    w, s = heyoka.make_vars("w0", "w1", "w2"), heyoka.make_vars("s0", "s1", "s2")
    q, viscosity = heyoka.make_vars("q0", "q1", "q2", "q3"), heyoka.par[0]
    body, relative, attitude = [], [], []
    for i, j, k in (0, 1, 2), (1, 2, 0), (2, 0, 1):
        torque = viscosity * s[i] + (moments[j] - moments[k]) * (w[j] * w[k])
        body.append(torque * (1 / (moments[i] - slug)))
        relative.append(
            heyoka.sum([-body[i], -viscosity / slug * s[i], s[j] * w[k], -(s[k] * w[j])])
        )
        attitude.append(0.5 * heyoka.sum([q[3] * w[i], q[j] * w[k], -(q[k] * w[j])]))
    attitude.append(-0.5 * heyoka.sum([q[i] * w[i] for i in range(3)]))
    return list(zip([*w, *s, *q], [*body, *relative, *attitude], strict=True))


def run(job):
    viscosity = np.array(job["viscosity_n_m_s"])
    start = np.array([*np.radians(job["rate_deg_s"]), 0, 0, 0, 0, 0, 0, 1])[:, None]
    integrator = heyoka.taylor_adaptive_batch(
        equations(job["moments_kg_m2"], job["slug_kg_m2"]),
        np.repeat(start, job["batch"], axis=1),
        tol=job["tolerance"],
        fast_math=True,
    )
    finals, begun = [], time.perf_counter()
    for batch in viscosity.reshape(-1, job["batch"]):
        integrator.state[:], integrator.pars[:] = start, batch
        integrator.set_time(0.0)
        integrator.propagate_until(job["duration_s"])
        finals.append(integrator.state.T.copy())
    seconds, final = time.perf_counter() - begun, np.concatenate(finals)
    return {
        "seconds": seconds,
        "rate_deg_s": np.degrees(final[:, :3]).tolist(),
        "quaternion": final[:, 6:].tolist(),
    }


if __name__ == "__main__":
    print(json.dumps([run(job) for job in json.load(sys.stdin)]))
