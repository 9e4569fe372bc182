"""Whole fits of flown spacecraft, beside the same fits by the release."""

import json

import pytest

from tests.conftest import DATA
from tests.fitting.test_long_spans import LARES, TOPEX

SUCHAI_BOUNDS = {
    "propagate.rate_deg_s[0]": [-14.0, 0.0],
    "propagate.rate_deg_s[1]": [-34.0, -25.0],
    "propagate.rate_deg_s[2]": [-4.0, 3.0],
    **{f"propagate.quaternion[{axis}]": [-5.0, 5.0] for axis in range(3)},
    "spacecraft.body.inertia_kg_m2[0][0]": [0.034, 0.0385],
    "spacecraft.body.inertia_kg_m2[2][2]": [0.005, 0.012],
    "spacecraft.body.principal_rotation_deg": [-15.0, 15.0],
    "spacecraft.magnetics.dipole_a_m2": [-0.5, 0.5],
    "fit.gyro.bias_deg_s": [-6.0, 6.0],
    "fit.magnetometer.bias_nt": [-40000, 120000],
}
SUCHAI = {
    "analysis": "fit",
    "spacecraft": {
        "body": {
            "mass_kg": 3.5,  # assumed
            "inertia_kg_m2": [[0.03754, 0, 0], [0, 0.03855, 0], [0, 0, 0.006874]],
        },
        "magnetics": {"dipole_a_m2": [0.0, 0.0, 0.0]},
    },
    "orbit": {"model": "tle", "file": str(DATA / "cubesats/suchai3-52191.tle")},
    "propagate": {
        "epoch": "2023-11-13T15:48:47Z",
        "duration_s": 1000,
        "rate_deg_s": [-7.2, -29.4, -1.15],
        "quaternion": [0.0, 0.0, 0.0, 1.0],
        "torques": ["residual-dipole", "gravity-gradient"],
    },
    "fit": {
        "until_s": 700,
        "magnetometer": {"bias_nt": [100000, -29000, -28600]},  # the columns' means
        "telemetry": [
            {
                "file": str(DATA / "cubesats/suchai3-2023-11-13.csv"),
                "time": {"column": "timestamp", "format": "unix"},
                "gyro": {"columns": ["acc_x", "acc_y", "acc_z"], "unit": "deg/s"},
                "magnetometer": {"columns": ["mag_x", "mag_y", "mag_z"], "unit": "mG"},
            }
        ],
        "parameters": {key: {"bounds": each} for key, each in SUCHAI_BOUNDS.items()},
    },
}
RUN = """
import json, sys
from polhode_scenarios import run
assert run(json.loads(sys.argv[1]), sys.argv[2], overwrite=True)["status"].tolist() == [0]
"""
# Each has the most processor time that it may take, as a share of the release's.
FITS = {
    "LARES": (LARES, 1 / 2),
    "TOPEX": (TOPEX, 1 / 2),
    "SUCHAI-3 from a cold start": (SUCHAI, 1 / 3),
}


@pytest.mark.parametrize("name", FITS)
def test_fit(name, bench, quick, release, tmp_path):
    if quick or not DATA.is_dir():
        pytest.skip("needs a full run and the public data")
    scenario, share = FITS[name]
    command = "-c", RUN, json.dumps(scenario), tmp_path / "fit.h5"
    release.cpu_s(*command), release.ours_cpu_s(*command)  # to compile
    before_s, ours_s = release.cpu_s(*command), release.ours_cpu_s(*command)
    label = f"Fit of {name}: processor time"
    bench.figure(f"{label} over that of {release.commit}", ours_s / before_s, at_most=share)
    bench.figure(label, ours_s, "s")
