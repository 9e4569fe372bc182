"""With default settings, no component, clock or antenna is taken as exactly known."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import polhode
from tests.doppler.support import (
    CRAFT,
    MMS,
    TRUE_CM,
    arrays,
    changed,
    estimate,
    measurements,
    simulate,
    simulated,
    write_table,
)


def assert_honest(found, truth=TRUE_CM, across_m=0.02):
    error = found.cm_m - truth
    assert found.status == 0 and error @ np.linalg.solve(found.covariance_m2, error) < 16
    assert np.linalg.eigvalsh(found.covariance_m2)[1] < across_m**2


@pytest.mark.parametrize("turn_deg", [[1.4, 0, 0], [0, 90, 0], [30, -50, 10]])
def test_a_spin_about_any_body_axis(turn_deg):
    turn, data = Rotation.from_rotvec(turn_deg, degrees=True), measurements()
    given = arrays(data)
    quaternion = (Rotation.from_quat(given["quaternion"]) * turn.inv()).as_quat()
    data = changed(data, quaternion=quaternion, rate_deg_s=turn.apply(given["rate_deg_s"]))
    craft = polhode.Spacecraft(
        antennas_m={k: turn.as_matrix() @ v for k, v in CRAFT.antennas_m.items()}
    )
    found = polhode.estimate_cm(craft, polhode.Doppler(noise=1e-10), measurements=data)
    assert_honest(found, turn.apply(TRUE_CM))


def test_the_prior_is_the_spacecrafts_own_or_else_wide():
    own, wide = (
        polhode.estimate_cm(craft, polhode.Doppler(), measurements=measurements())
        for craft in (MMS.spacecraft, CRAFT)
    )
    assert own.prior_cm_m == pytest.approx(polhode.equilibrium(MMS.spacecraft).cm_m)
    assert (own.prior_sigma_m, wide.prior_sigma_m) == (0.1, 2.0)
    assert_honest(own)
    assert_honest(wide)


@pytest.mark.parametrize("model", ["paper", "precise"])
@pytest.mark.parametrize(
    "truth",
    [{}, {"clock_drift": 3e-11}, {"clock_drift_sigma": 1e-10}, {"outlier_fraction": 0.02}],
    ids=str,
)
def test_a_table_gets_the_model_clock_and_weighting_that_it_shows(tmp_path, model, truth):
    table = write_table(tmp_path / "a.csv", simulate(simulated(truth, measurement_model=model)))
    found = estimate(polhode.Doppler(observations=table, noise=1e-10), orbit=None)
    assert_honest(found)
    assert found.clock_solved == any("clock" in key for key in truth)
    assert found.robust == ("outlier_fraction" in truth)
    assert found.precise_model == (model == "precise") or found.clock_solved


def test_measurements_with_a_clock_must_be_in_order():
    data = measurements(clock_drift=1e-7)[::-1]
    with pytest.raises(polhode.InputError, match="in order of time"):
        estimate(polhode.Doppler(), measurements=data)


def test_a_simulation_allows_for_the_errors_that_it_makes():
    truth = {"clock_drift": 1e-7, "outlier_fraction": 0.05, "antenna_offset_sigma_m": 0.02}
    assert_honest(estimate(polhode.Doppler(simulation=simulated(truth).simulation)))


def test_receiver_files_with_a_drifting_clock_late_tags_and_a_misplaced_antenna(tmp_path):
    truth = {"noise": 1e-11, "clock_drift": 1e-7, "antenna_offsets_m": {"a1": [0.01, 0, 0]}}
    flown = polhode.Doppler(simulation=simulated(truth).simulation)
    polhode.write_simulated_doppler(tmp_path, CRAFT, flown, orbit=MMS.orbit, form="rinex")
    files = {"observations": sorted(tmp_path.glob("*.rnx")), "gps": tmp_path / "gps.sp3"}
    files |= {"attitude": tmp_path / "attitude.aem", "time_offset_s": 0.004}
    orbit = polhode.EphemerisOrbit(file=tmp_path / "orbit.oem")
    found = estimate(polhode.Doppler(**files), orbit=orbit)
    assert_honest(found)
    assert abs(found.time_offset_s) < 4 * found.time_offset_sigma_s < 0.004
    assert found.phase_centre_sigma_m == 0.01 and found.precise_model and found.clock_solved


def test_a_saved_state_replaces_only_the_state_that_it_resumed(tmp_path):
    doppler, state = polhode.Doppler(keep_state=True), tmp_path / "state.h5"
    first = estimate(doppler, measurements=measurements()[:2000])
    first.save_state(state)
    with pytest.raises(polhode.InputError, match="overwrite=True"):
        first.save_state(state)
    first.save_state(state, overwrite=True)
    second = estimate(doppler.replace(resume_from=state), measurements=measurements()[2000:])
    second.save_state(state)
    assert (second.cm_m == estimate(doppler, measurements=measurements()).cm_m).all()
    assert tmp_path.name.encode() not in state.read_bytes()


@pytest.mark.parametrize("form", ["table", "rinex"])
def test_simulated_files_are_replaced_only_when_asked(tmp_path, form):
    def write(seed, **keys):
        doppler = simulated({"duration_s": 20, "seed": seed})
        polhode.write_simulated_doppler(
            tmp_path / "out", CRAFT, doppler, orbit=MMS.orbit, form=form, **keys
        )

    write(1)
    path = tmp_path / ("out" if form == "table" else "out/a1.rnx")
    before = path.read_bytes()
    with pytest.raises(polhode.InputError, match="overwrite=True"):
        write(2)
    assert path.read_bytes() == before
    write(2, overwrite=True)
    assert path.read_bytes() != before
