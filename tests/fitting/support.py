"""Simulated telemetry, always from direct integration."""

import numpy as np
import pytest
from scipy.stats import chi2

from polhode import Body, Damper, Fit, Propagation, Spacecraft, propagate

VISCOSITY, SLUG = "spacecraft.damper.viscosity_n_m_s", "spacecraft.damper.inertia_kg_m2"
ROTATION, RATE = "spacecraft.body.principal_rotation_deg", "propagate.rate_deg_s"
GYRO, SPIN = "time_s,wx_deg_s,wy_deg_s,wz_deg_s", "time_s,spin_rate_deg_s"


def craft(viscosity=1e-6, slug=1e-4, rotation=(0.0, 0.0, 0.0)):
    moments = np.diag([0.012, 0.009, 0.005])
    return Spacecraft(
        body=Body(mass_kg=3.0, inertia_kg_m2=moments, principal_rotation_deg=rotation),
        damper=Damper(inertia_kg_m2=slug, viscosity_n_m_s=viscosity),
    )


def motion(rate, duration_s, samples):
    return Propagation(rate_deg_s=rate, duration_s=duration_s, output_step_s=duration_s / samples)


def flown(spacecraft, settings, *surroundings):
    return propagate(spacecraft, settings.replace(method="direct"), *surroundings)


def write(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.10g", ",", header=header, comments="")
    return path


def fit_of(path, ranges, **keys):
    """Ranges are (low, high), or (low, high, scale), or None for no bounds."""
    parameters = {
        key: {"bounds": [low, high], "scale": scale[0] if scale else "linear"}
        for key, (low, high, *scale) in ((k, v) for k, v in ranges.items() if v)
    }
    parameters = {key: parameters.get(key, {}) for key in ranges}
    return Fit(telemetry=path, parameters=parameters, **keys)


def normalised_error(found, truth):
    """The squared error in sigmas, whose mean is the number of parameters if they are honest."""
    miss = (found.estimate - truth) / found.sigma
    return miss @ np.linalg.solve(found.correlation, miss)


def assert_honest(fits, truth):
    """The errors are neither larger nor smaller than stated, at the 99.9 % level."""
    low, high = chi2.interval(0.999, len(fits) * len(truth))
    total = sum(normalised_error(each, truth) for each in fits)
    print(f"\nmean squared error over {len(fits)} fits: {total / len(fits):.2f} for {len(truth)}")
    assert low < total < high
    for each in fits:
        assert each.converged and each.determined.all()
        assert not (each.confounded.any() or each.ambiguous.any() or each.at_bound.any())


def repeats(few, many):
    return pytest.mark.parametrize("count", [few, pytest.param(many, marks=pytest.mark.slow)])
