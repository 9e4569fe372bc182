"""The fits to public observations that docs/methods/validation.md reports."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from polhode_scenarios import run

SCENARIOS = Path(__file__).parents[2] / "docs/flown"
LIGHTSAIL_LOG = "lightsail2-adcs-2019-07.csv"


@pytest.fixture
def fitted(data, tmp_path):
    def fit(name, **overrides):
        shutil.copytree(data / "spin", tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
        tmp_path.chmod(0o700)
        scenario = shutil.copy(SCENARIOS / f"{name}-fit.toml", tmp_path)
        result = run(scenario, tmp_path / "fit.h5", overrides=overrides)
        print("\n" + result.summary())
        assert result["status"].tolist() == [0]
        return result

    return fit


def test_lightsail_shows_its_gyros_offset(fitted):
    result = fitted("lightsail2")
    assert result["estimate"][0, 4] == pytest.approx(-0.85, abs=0.1)
    assert result["residual_rms_deg_s"][0] < 0.3
    assert result["determined"][0, 3:6].tolist() == [1, 1, 0]


def test_a_fit_never_ends_worse_than_its_start(data, tmp_path):
    body = {"mass_kg": 4.93, "inertia_kg_m2": np.diag([0.05, 0.05, 0.01]).tolist()}
    ranges = {"propagate.rate_deg_s": {"bounds": [-7, 3]}}
    ranges["spacecraft.body.inertia_kg_m2[2][2]"] = {"bounds": [0.005, 0.09]}
    scenario = {
        "analysis": "fit",
        "spacecraft": {"body": body},
        "propagate": {"rate_deg_s": [0.766, 0.278, -5.142], "duration_s": 1440},
        "fit": {
            "telemetry": str(data / "spin/lightsail2-2019-07-07-gyro.csv"),
            "parameters": ranges,
        },
    }
    assert run(scenario, tmp_path / "fit.h5")["residual_rms_deg_s"][0] < 0.5625


@pytest.mark.slow
def test_ajisai_gives_the_published_eddy_tensor(fitted):
    assert 1000 * fitted("ajisai")["estimate"][0, 0] == pytest.approx(625, rel=0.03)


TOPEX_MISSES = pytest.mark.xfail(
    reason="the forecast errs by 0.065 s rms, where a fifth of the period's change is 0.045 s",
    raises=AssertionError,
    strict=True,
)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lares", pytest.param("topex", marks=TOPEX_MISSES)])
def test_half_of_a_record_predicts_the_rest(fitted, name):
    result = fitted(name)
    later = result["time_s"] > result["fitted_until_s"][0]
    periods = result["measured_spin_period_s"]
    unchanged = periods[later] - periods[~later & np.isfinite(periods)][-1]
    assert result["forecast_rms_spin_period_s"][0] < 0.2 * np.sqrt(np.nanmean(unchanged**2))


@pytest.mark.slow
def test_suchai_with_a_full_magnetometer_from_a_cold_start(data, tmp_path):
    inertia = np.diag([0.03754, 0.03855, 0.006874]).tolist()  # the team's own figures
    bounds = {
        "propagate.rate_deg_s[0]": [-14, 0],
        "propagate.rate_deg_s[1]": [-50, -40],
        "propagate.rate_deg_s[2]": [-4, 3],
        "spacecraft.body.inertia_kg_m2[0][0]": [0.034, 0.0385],
        "spacecraft.body.inertia_kg_m2[2][2]": [0.005, 0.012],
        "spacecraft.body.principal_rotation_deg": [-15, 15],
        "spacecraft.magnetics.dipole_a_m2": [-0.5, 0.5],
        "fit.gyro.bias_deg_s": [-6, 6],
    }
    parameters = {key: {"bounds": each} for key, each in bounds.items()}
    parameters["propagate.quaternion"] = {}
    for name in "bias_nt", "gain", "orbit_bias_nt", "eclipse_bias_nt":
        parameters[f"fit.magnetometer.{name}"] = {}
    telemetry = {
        "file": str(data / "cubesats/suchai3-2023-08-24.csv"),
        "time": {"column": "timestamp", "format": "unix"},
        "gyro": {"columns": ["acc_x", "acc_y", "acc_z"], "unit": "deg/s"},
        "magnetometer": {"columns": ["mag_x", "mag_y", "mag_z"], "unit": "mG"},
    }
    scenario = {
        "analysis": "fit",
        "spacecraft": {
            "body": {"mass_kg": 3.5, "inertia_kg_m2": inertia},
            "magnetics": {"dipole_a_m2": [0, 0, 0]},
        },
        "orbit": {"model": "tle", "file": str(data / "cubesats/suchai3-52191.tle")},
        "propagate": {
            "epoch": "2023-08-24T14:44:09Z",
            "duration_s": 5600,
            "rate_deg_s": [-9.0, -45.35, -1.4],
            "torques": ["residual-dipole", "gravity-gradient"],
        },
        "fit": {"telemetry": telemetry, "parameters": parameters, "until_s": 3600},
    }
    result = run(scenario, tmp_path / "fit.h5")
    print("\n" + result.summary())
    assert result["status"].tolist() == [0]
    assert max(result[f"residual_rms_b{axis}_nt"][0] for axis in "xyz") <= 2600
    assert result["residual_rms_deg_s"][0] <= 0.12
    # The gyro's bias ends on a bound, in a narrow valley with the rate.
    assert 0.5 < result["forecast_sigma_wx_deg_s"][0] / result["forecast_rms_wx_deg_s"][0] < 5


def test_the_log_of_lightsails_wheel_explains_its_rate_about_y(data, tmp_path):
    shutil.copyfile(data / "cubesats" / LIGHTSAIL_LOG, tmp_path / LIGHTSAIL_LOG)
    result = run(shutil.copy(SCENARIOS / "lightsail2-wheel-fit.toml", tmp_path), tmp_path / "a.h5")
    assert result["residual_rms_wy_deg_s"][0] <= 0.3
    assert result["outliers"][0] == 0
    deg_s_per_rpm = 6.0 * result["estimate"][0, -1] / 0.05
    assert deg_s_per_rpm == pytest.approx(0.0042, abs=0.0004)
