"""Real Doppler from the station ESBC00DNK, which is an antenna on a spinning body."""

import numpy as np
import pytest

import polhode
from polhode.formats.tables.writer import write_table
from polhode_scenarios import run

OBSERVATIONS = "ESBC00DNK_R_20201770000_02H_30S_MO.rnx"
ORBITS = {
    "SP3-c": [f"GRG0MGXFIN_2020{day}0000_01D_15M_ORB.SP3" for day in (176, 177)],
    "SP3-d": ["Sta21114.sp3"],
    "broadcast": ["ESBC00DNK_R_20201770000_01D_MN.rnx"],
}
SCENARIO = """
analysis = "doppler"
spacecraft.antennas_m.mast = [0.0, 0.0, 0.216]
[doppler]
station_m = [3582105.2910, 532589.7313, 5232754.8054]
measurement_model = "precise"
receiver_clock = "per-epoch"
min_elevation_deg = 15.0
noise = 3e-11
weighting = "uniform"
time_offset_sigma_s = 0.0
"""


@pytest.fixture
def station(data, tmp_path):
    folder, scenario = data / "gnss/esbc_2020-06-25", tmp_path / "station.toml"
    scenario.write_text(SCENARIO)

    def ran(orbits="SP3-c", observations=folder / OBSERVATIONS, **more):
        more |= {
            "observations": str(observations),
            "gps": [str(folder / f) for f in ORBITS[orbits]],
        }
        changes = {f"doppler.{key}": value for key, value in more.items()}
        return run(scenario, tmp_path / "station.h5", overrides=changes, overwrite=True)

    ran.observations = folder / OBSERVATIONS
    return ran


@pytest.mark.parametrize("orbits", ORBITS)
def test_real_doppler_leaves_under_15_mm_s(station, orbits):
    found = station(orbits)
    assert found["measurements_used"][0] == 1597
    # The second figure gives back what the clock drifts have absorbed.
    assert found["residual_rms_m_s"][0] < found["noise_estimate"][0] * 299_792_458 < 0.015


def test_the_rate_of_real_carrier_phase_tells_the_two_models_apart(station, tmp_path):
    """It is far quieter than the Doppler. Two frequencies take the ionosphere out."""
    seen, rows = polhode.formats.read_rinex_observations(station.observations, ["L1C", "L2W"]), []
    f1, f2 = 1575.42e6, 1227.60e6
    delay_s = (f1 * seen.values["L1C"] - f2 * seen.values["L2W"]) / (f1**2 - f2**2)
    for name in {name for name in seen.satellite if name[0] == "G"}:
        time, own = seen.time[seen.satellite == name], delay_s[seen.satellite == name]
        shift = -(own[:-4] - 8 * own[1:-3] + 8 * own[3:-1] - own[4:]) / 360
        whole = np.isfinite(shift) & (time[4:] - time[:-4] == np.timedelta64(120, "s"))
        rows += [(t, name, s) for t, s in zip(time[2:-2][whole], shift[whole], strict=True)]
    columns = map(np.array, zip(*sorted(rows), strict=True))
    write_table(
        path := tmp_path / "phase.csv", [dict(zip(("time", "sv", "doppler"), columns, strict=True))]
    )
    precise, paper = (
        station(observations=path, min_elevation_deg=30, measurement_model=model)[
            "residual_rms_m_s"
        ]
        for model in ("precise", "paper")
    )
    assert precise[0] < 0.001 and paper[0] > 2 * precise[0]


def test_a_missing_signal_is_named(station):
    with pytest.raises(polhode.InputError, match=r"no GPS Doppler D5X.*D1C"):
        station(signal="D5X")
