"""A result behaves the same from a function, from `run` and from `open_result`."""

import dataclasses
import pickle
import tracemalloc
from pathlib import Path, PurePath

import numpy as np
import pytest

import polhode
from polhode.core.quantity import Floats
from polhode.core.result import Result, keeping_warnings, output
from polhode.core.warn import warn_once
from polhode_scenarios import load_spacecraft, open_result, run
from polhode_scenarios.cli.app import invoke
from polhode_scenarios.execution.plan import load

CRAFT = {"body": {"mass_kg": 40.0, "inertia_kg_m2": np.diag([2.0, 3.0, 4.0]).tolist()}}
SPIN = {"rate_deg_s": [1.0, 2.0, 20.0], "duration_s": 20.0, "output_step_s": 2.0}
SCENARIO = {"analysis": "propagate", "spacecraft": CRAFT, "propagate": SPIN}
RATES = np.array([[1.0, 2.0, 20.0], [1.0, 2.0, 30.0], [0.0, 1.0, 9.0]])


def propagated(**changes):
    return polhode.propagate(polhode.Spacecraft(**CRAFT), polhode.Propagation(**SPIN | changes))


@pytest.fixture(params=["function", "run", "saved", "saved run"])
def result(request, tmp_path):
    made = run(SCENARIO, tmp_path / "run.h5") if "run" in request.param else propagated()
    return open_result(made.save(tmp_path / "copy.h5")) if "saved" in request.param else made


def test_attributes_and_subscripts(result):
    expected = propagated()
    assert result.rate_deg_s.shape == (11, 3)
    assert result["rate_deg_s"].shape == (1, 11, 3)
    assert result.status.shape == () and result.perigee_km is None
    np.testing.assert_array_equal(result.quaternion, expected.quaternion)
    assert list(result) == list(expected) and "time_s" in result and "time_s" in dir(result)
    with pytest.raises(KeyError, match="did you mean energy_j"):
        result["energy"]
    assert not hasattr(result, "energy")


def test_results_compare_by_value(result):
    assert result == propagated() == pickle.loads(pickle.dumps(result))
    assert result != propagated(rate_deg_s=RATES[1])
    assert result != propagated(rate_deg_s=RATES)
    assert result != "text"


def test_axes_have_labels(result):
    dataset = result.to_xarray()
    assert dataset.rate_deg_s.sel(case=0, time_s=0.0, xyz="z") == pytest.approx(20.0)
    assert dataset.principal_moments_kg_m2.sel(principal="minor").item() == pytest.approx(2.0)
    assert dataset.quaternion.sel(case=0, time_s=0.0, xyzw="w") == pytest.approx(1.0)
    envelope = dataset.nutation_envelope_deg
    assert (envelope.sel(bound="lower") <= envelope.sel(bound="upper")).all()


def test_data_frame(result):
    frame = result.to_dataframe()
    np.testing.assert_array_equal(frame["time_s"], np.arange(0, 21, 2))
    np.testing.assert_array_equal(frame["rate_deg_s[2]"], result.rate_deg_s[:, 2])
    assert list(result.to_dataframe("end_time_s")) == ["case", "end_time_s", "status"]


def test_a_data_frame_is_held_only_once():
    result = polhode.equilibrium(load_spacecraft("mms").replace(fuel_fraction=np.ones(100_000)))
    result.case(0).to_dataframe()  # loads pandas
    tracemalloc.start()
    frame = result.to_dataframe()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * frame.memory_usage().sum()
    np.testing.assert_array_equal(frame["cm_m[2]"], result.cm_m[:, 2])
    assert set(frame["boom_names[3]"]) == {"sdp4"}


def test_plots_and_display(result, tmp_path):
    name = next(iter(result.plot(tmp_path / "all.svg")))
    assert (tmp_path / "all.svg").stat().st_size and list(result.plot(figures=name)) == [name]
    assert "rate_deg_s" in repr(result) and "rotational energy" in result._repr_html_()
    assert "propagate" in result.summary()


def test_dates_are_utc():
    frame = propagated(epoch="2016-12-31T23:59:58Z").to_dataframe()
    assert list(frame["time_utc"][1:3]) == ["2016-12-31T23:59:60Z", "2017-01-01T00:00:01Z"]


@pytest.mark.parametrize("count", [1, 3])
def test_arrays_of_cases_are_a_sweep(tmp_path, count):
    memory = propagated(rate_deg_s=RATES[:count])
    swept = SCENARIO | {"sweep": {"grid": {"propagate.rate_deg_s": RATES[:count]}}}
    for result in (memory, open_result(memory.save(tmp_path / "a.h5")), run(swept, tmp_path / "b")):
        assert result == memory and result.swept == ["propagate.rate_deg_s"]
        assert result.rate_deg_s.shape == (count, 11, 3)
        last = result.case(np.int64(count - 1))
        np.testing.assert_array_equal(last.rate_deg_s, memory.rate_deg_s[-1])
        assert last.plot(figures="spin")


def test_a_saved_result_runs_again_and_serves_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    craft = load_spacecraft("mms").with_values({"booms.sdp1.break_m": 20.0})
    settled = polhode.equilibrium(craft, spin_rate_deg_s=18.0)
    saved = open_result(settled.save("a.h5"))
    assert run(saved.scenario, "again.h5") == settled
    for verb in ("show", "report", "export"):
        assert invoke([verb, "a.h5"]) == 0


def test_saving_replaces_nothing_unasked(tmp_path):
    path = propagated().save(tmp_path / "a.h5")
    other = propagated(rate_deg_s=RATES)
    with pytest.raises(polhode.InputError, match="overwrite=True"):
        other.save(path)
    with pytest.raises(polhode.InputError, match="HDF5"):
        other.save(tmp_path / "a.csv")
    stored = open_result(other.save(path, overwrite=True))
    with pytest.raises(polhode.InputError, match="the result itself"):
        stored.case(0).save(path, overwrite=True)
    assert open_result(path) == other


@dataclasses.dataclass(frozen=True, kw_only=True)
class Drift(Result):
    drift_m: Floats = output("m", "how far it went", "xyz")


def test_a_new_result_inherits_everything(tmp_path):
    @keeping_warnings
    def drift():
        warn_once("a doubt")
        return Drift(status=np.zeros(2, np.int8), drift_m=np.array([[1, 2, np.nan], [4, 5, 6]]))

    saved = open_result(drift().save(tmp_path / "a.h5"))
    assert drift() == drift() == saved and saved.warnings == ["a doubt"]
    assert saved.to_xarray().drift_m.sel(case=1, xyz="y") == 5
    assert list(drift().to_dataframe()["drift_m[0]"]) == [1, 4]
    assert repr(drift()).startswith("Drift\n")


def test_models_compare_by_value():
    assert load_spacecraft("mms") == load_spacecraft("mms") != polhode.Spacecraft(**CRAFT)


def test_numpy_integers_and_paths_pass(tmp_path):
    two = np.int64(2)
    assert polhode.Propagation(**SPIN | {"duration_s": np.int32(9)}, check_windows=two).span_s == 9
    free = {"spacecraft.body.mass_kg": {"bounds": [np.int64(1), np.float32(2)]}}
    fit = polhode.Fit(telemetry=PurePath("a.csv"), parameters=free, starts=two, averaged=np.True_)
    assert (fit.telemetry, fit.starts, fit.averaged) == (Path("a.csv"), 2, True)
    with pytest.raises(polhode.InputError, match="starts"):
        fit.replace(starts=np.float64(2.5))

    (parent := tmp_path / "parent.toml").write_text('extends = "mms"')
    grid = {"spacecraft.booms.sdp1.break_m": np.arange(10, 40, 10)}
    scenario = {"extends": parent, "analysis": "equilibrium", "sweep": {"grid": grid}}
    options = {"workers": two, "chunk_cases": two, "case": two, "overrides": {"sweep.seed": two}}
    result = run(scenario, tmp_path / "a.h5", **options)
    assert result["spacecraft.booms.sdp1.break_m"] == [30] and result.attrs["seed"] == 2
    assert result.cm_m.shape == (3,)


@pytest.mark.parametrize(
    ("call", "argument", "command", "flag"),
    [
        (lambda r: r.plot(case=4), "^case = 4", "plot a.h5 --case 4", "--case = 4"),
        (lambda r: r.plot(figures="x"), "^figures = ", "plot a.h5 --figure x", "--figure = "),
        (lambda r: r.to_dataframe("x"), "^datasets = ", "export a.h5 --dataset x", "--dataset = "),
        (lambda r: run("mms", chunk_cases=0), "^chunk_c", "run mms --chunk-cases 0", "--chunk-c"),
        (
            lambda r: run("mms-boom-break", "a.h5"),
            "overwrite=True",
            "run mms-boom-break -o a.h5",
            "; --overwrite replaces",
        ),
    ],
)
def test_errors_name_arguments_in_python_and_flags_in_a_shell(
    call, argument, command, flag, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(polhode.InputError, match=argument) as refusal:
        call(run(SCENARIO, "a.h5"))
    assert "--" not in str(refusal.value)
    assert invoke(command.split()) == 2
    assert flag in capsys.readouterr().err


def _doppler():
    tables = load("mms-doppler", {"doppler.simulation.duration_s": 600.0}).scenario
    return polhode.estimate_cm(tables.spacecraft, tables.doppler, orbit=tables.orbit)


def _fit():
    truth = propagated()
    rows = np.column_stack([truth.time_s, truth.spin_rate_deg_s])
    np.savetxt("spin.dat", rows, delimiter=",", header="time_s,spin_rate_deg_s", comments="")
    free = {"propagate.rate_deg_s[2]": {"bounds": [15.0, 25.0]}}
    fit = polhode.Fit(telemetry="spin.dat", sigma_deg_s=0.01, parameters=free)
    result = polhode.fit_spin(polhode.Spacecraft(**CRAFT), polhode.Propagation(**SPIN), fit)
    with pytest.raises(polhode.InputError, match="an input"):
        result.save("spin.dat", overwrite=True)
    return result


def _located():
    craft = load_spacecraft("mms")
    axis = polhode.equilibrium(craft.with_values({"booms.sdp1.break_m": 30.0})).spin_axis
    return polhode.locate_break(craft, axis, 0.003)


def _trials():
    return polhode.simulate_breaks(load_spacecraft("mms"), 0.003, trials=np.int64(20))


@pytest.mark.parametrize("compute", [_doppler, _fit, _located, _trials])
def test_every_analysis_saves_and_plots(compute, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = compute()
    saved = open_result(result.save("a.h5"))
    assert saved == result and result.plot() and len(result.to_dataframe())
    for field in dataclasses.fields(result):
        if field.metadata:
            own, read = getattr(result, field.name), getattr(saved, field.name)
            np.testing.assert_equal(read, own)
            assert np.asarray(read).dtype.kind == np.asarray(own).dtype.kind
