"""`fit_waveform`: search the strongest pass, add the others, and give the posterior's modes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from polhode.anomalies.waveform.descent import Candidates
from polhode.anomalies.waveform.model import PLACE_UNIT, PassModel, Problem
from polhode.anomalies.waveform.passes import Pass, split_into_passes
from polhode.anomalies.waveform.places import Coordinate, limp_wire_sigma_m
from polhode.anomalies.waveform.problem import (
    BREAK,
    NONE,
    DescriptionPrior,
    Event,
    Mode,
    WaveformFit,
    WaveformTolerances,
)
from polhode.anomalies.waveform.search import (
    PLACES,
    Solution,
    final_fit,
    first_spins,
    fit_growing_arcs,
    leaves_a_line,
    repeats,
    scan_event_time,
    start_sets,
    with_neighbouring_cycles,
)
from polhode.anomalies.waveform.valley import is_sharp, with_valleys
from polhode.core.geometry import unit
from polhode.core.quantity import Floats, floats
from polhode.estimation.measurements import Measurements
from polhode.estimation.sensors.sun_sensor import SunSensor
from polhode.spacecraft import Spacecraft

# These choose which fits are tried. They are round numbers that serve on simulated records.
_NEAR_SPINS = 6.0  # a pass that starts within a cycle or two of the stub is searched from the event
_RINGING = 2.0  # provided that its rms ringing is so many times the noise
_TRACED_SPINS = 600.0  # the motion is traced back no further than a pass may last
_TIME_SIGMA_SPINS = 10.0  # nor to an event whose time has a larger sigma than this
_FREE_STATE_GAIN = 1.1  # by this factor a free state must lower the misfit to be preferred
# Beyond either, a better fit is sought. The strain is that of 30 unknowns, each a sigma off.
_USUAL_MISFIT, _USUAL_STRAIN = 1.3, 5.5
_COMPARED_VALUES = 300.0  # so that 5 % more residual weighs as much as that strain
_PLACE_SIGMA = 1 / PLACE_UNIT  # a Gaussian as wide as the boom stands in for the uniform prior


def fit_waveform(
    measurements: Measurements,
    spacecraft: Spacecraft,
    prior: DescriptionPrior,
    *,
    booms: Sequence[str] | None = None,
    kinds: Sequence[str] = (BREAK,),
    event_time_s: float | None = None,
    tolerances: WaveformTolerances | None = None,
    sun_sensor: SunSensor | None = None,
    sun_angle_deg: float | None = None,
) -> WaveformFit:
    """Find the anomalies whose motion fits the telemetry. No anomaly is always tried too.

    Args:
        measurements: Gyro rates, or sun pulses with or without the Sun's angle.
        spacecraft: As described before the event, without a case axis.
        prior: What is not known about it.
        booms: The suspects; all, unless given.
        kinds: "break", "stuck" or both.
        event_time_s: About when it happened, on the telemetry's clock.
        tolerances: Of that time, of the sensors and of the impulse.
        sun_sensor: Where the slit is.
        sun_angle_deg: Roughly. Without it, pulses alone cannot tell like booms apart that lie
            opposite each other.
    """
    tolerances = tolerances or WaveformTolerances()
    stated = None if event_time_s is None else Event(event_time_s, tolerances.event_time_s)
    _, spin = prior.draw(np.zeros((1, len(prior.names))))
    sense = 1.0 if spin is None else float(np.ravel(spin)[0])
    passes, event = split_into_passes(measurements, unit(spacecraft.nominal_axis), sense, stated)
    passes.sort(key=lambda each: (not each.after_event, -each.signal_to_noise * each.size**0.5))
    sensor, start = sun_sensor or SunSensor(), float(passes[0].time_s[0])
    problem = Problem(spacecraft, prior, tolerances, event, sensor, sun_angle_deg, start)
    suspects = [
        index
        for index, name in enumerate(spacecraft.booms)
        if (booms is None or name in booms) and problem.chains[index].length_m > 0
    ]
    hypotheses = [(kind, boom) for kind in kinds for boom in suspects]
    with threadpool_limits(1, "blas"):  # on matrices so small, its threads only spin
        solutions = [_search(problem, passes[0], hypotheses)]
        for record in passes[1:] if solutions[0].explained[0] else []:
            solutions.append(_add_pass(solutions[-1], record))
    return _gathered(problem, measurements, solutions)


def _candidates(
    model: PassModel, kind: Sequence[str], boom: Sequence[int], shared: Floats
) -> Candidates:
    """Before any data, with these values of the unknowns that all passes share."""
    count = len(shared)
    x, mean = np.zeros((2, count, model.size))
    x[:, : shared.shape[1]], mean[:, 0] = shared, 0.5 / PLACE_UNIT
    precision = np.tile(np.eye(model.size), (count, 1, 1))
    precision[:, 0, 0] = _PLACE_SIGMA**-2
    kinds, booms = np.array(kind, "U5"), np.array(boom, np.int64)
    cost, window, origin = np.zeros(count), np.zeros(count), np.zeros(count, np.int64)
    return Candidates(kinds, booms, x, mean, precision, cost, precision.copy(), window, origin)


def _struck(model: PassModel) -> list[int]:
    """With no anomaly, each boom in turn takes the impulse; a free state needs none."""
    has_impulse = model.free[model.columns["impulse"]].any()
    present = [index for index, each in enumerate(model.problem.chains) if each.length_m > 0]
    return present if has_impulse else present[:1]


def _grid(model: PassModel, hypotheses: list[tuple[str, int]]) -> Candidates:
    rows = [(kind, boom, place) for kind, boom in hypotheses for place in PLACES]
    rows += [(NONE, boom, 0.5) for boom in _struck(model)]
    kind, boom, place = zip(*rows, strict=True)
    return _candidates(model, kind, boom, floats(place)[:, None] / PLACE_UNIT)


def _search(problem: Problem, record: Pass, hypotheses: list[tuple[str, int]]) -> Solution:
    """Try ever more thoroughly, until a fit explains the pass."""
    tried = []
    for solution in _attempts(problem, record, hypotheses):
        if _is_final(solution):
            return with_valleys(solution)
        tried.append(solution)
    return with_valleys(min([each for each in tried if each.explained[0]] or tried, key=_cost))


def _is_final(solution: Solution) -> bool:
    """Whether another start could hardly do better.

    An oscillation in the residuals may be the ringing of a stub that the fit has not found.
    """
    plain = solution.misfit[0] < _USUAL_MISFIT and solution.strain[0] < _USUAL_STRAIN
    return bool(plain and (not leaves_a_line(solution) or is_sharp(solution, 0)))


def _cost(solution: Solution) -> float:
    """Ranks the attempts. It leaves out the estimate of the noise, which each makes anew."""
    record = solution.record
    squares = (((solution.readings[0] - record.values) * record.weight) ** 2).sum(axis=0)
    counts = np.count_nonzero(record.weight, axis=0)
    variances = np.log(squares[counts > 0] / counts[counts > 0])
    found = counts[counts > 0] @ variances / counts.sum() * _COMPARED_VALUES
    return float(np.nan_to_num(found + solution.strain[0] ** 2, nan=np.inf))


def _attempts(
    problem: Problem, record: Pass, hypotheses: list[tuple[str, int]]
) -> Iterator[Solution]:
    event, models, traced = problem.event, [PassModel(problem, record, None)], None
    if event is not None and event.sigma_s < _TIME_SIGMA_SPINS * record.period_s:
        lead = (record.time_s[0] - event.time_s) / record.period_s
        if lead < _TRACED_SPINS:
            traced = PassModel(problem, record, event)
            if lead < _NEAR_SPINS and record.signal_to_noise > _RINGING:
                models.insert(0, traced)
    starts = [start_sets(model, record, _grid(model, hypotheses)) for model in models]
    traced_no_damage, earlier = False, dict[PassModel, Candidates]()
    for _ in range(2):  # the likeliest starts, and then the others
        for model, sets in zip(models, starts, strict=True):
            if (found := next(sets, None)) is None:
                continue
            found = fit_growing_arcs(model, record, found, first_spins(model))
            if model in earlier and repeats(found, earlier[model]):
                continue
            earlier[model] = found
            solution = with_neighbouring_cycles(final_fit(model, record, found))
            if model is traced:
                traced_no_damage = solution.finds_no_damage
                yield _from_free_state(solution, models[-1])
            elif traced is None or (traced_no_damage and solution.finds_no_damage):
                yield solution  # with no place to move, tracing it back would repeat that fit
            else:
                yield _traced_back(solution, traced)


def _restarted(found: Candidates, model: PassModel) -> Candidates:
    """The same anomalies and spacecraft, as candidates of another model of the pass."""
    anomalies = np.flatnonzero(found.kind != NONE)
    each, booms = list(anomalies), list(found.boom[anomalies])
    if len(anomalies) < len(found):
        struck = _struck(model)
        each += [np.argmax(found.kind == NONE)] * len(struck)
        booms += struck
    shared = found.x[each, : len(model.problem.names)]
    shared[:, model.columns["time"]] = 0.0
    return _candidates(model, found.kind[each].tolist(), booms, shared)


def _from_free_state(traced: Solution, model: PassModel) -> Solution:
    """The same candidates from a free state, if the event alone does not explain the ringing."""
    if traced.misfit[0] < _FREE_STATE_GAIN or not leaves_a_line(traced):
        return traced
    record, found = traced.record, _restarted(traced.candidates, model)
    free = final_fit(model, record, fit_growing_arcs(model, record, found, first_spins(model)))
    is_better = free.misfit[0] * _FREE_STATE_GAIN < traced.misfit[0]
    return with_neighbouring_cycles(free) if is_better else traced


def _traced_back(free: Solution, model: PassModel) -> Solution:
    """The same candidates from the event on, where that fits as well with far fewer unknowns."""
    record = free.record
    found = scan_event_time(model, record.arc(16.0, 5.0), _restarted(free.candidates, model))
    traced = final_fit(model, record, fit_growing_arcs(model, record, found, record.spins))
    as_good = traced.misfit[0] < _FREE_STATE_GAIN * free.misfit[0]
    as_good &= traced.strain[0] < np.hypot(free.strain[0], 3.0)
    return (
        traced if as_good and traced.laplace_evidence.max() > free.laplace_evidence.max() else free
    )


def _add_pass(earlier: Solution, record: Pass) -> Solution:
    """Fit a pass from a free state, with the posterior of the earlier ones as its prior."""
    before, problem = earlier.candidates, earlier.model.problem
    model, shared = PassModel(problem, record, None), slice(len(problem.names))
    found = _candidates(model, before.kind.tolist(), before.boom.tolist(), before.x[:, shared])
    covariance = np.linalg.inv(before.information)[:, shared, shared]
    found.prior_mean[:, shared] = before.x[:, shared]
    found.prior_precision[:, shared, shared] = np.linalg.inv(covariance)
    found = replace(found, window=before.window, origin=np.arange(len(found)))
    return final_fit(model, record, fit_growing_arcs(model, record, found, first_spins(model)))


def _gathered(problem: Problem, measurements: Measurements, fits: list[Solution]) -> WaveformFit:
    rows = np.unique(np.concatenate([each.record.rows.ravel() for each in fits]))
    rows = rows[rows >= 0]
    rows = rows[np.argsort(measurements.time_s[rows], kind="stable")]
    modes = [_mode(problem, measurements, fits, k) for k in range(len(fits[-1].candidates))]
    modes = [replace(mode, fitted=mode.fitted[rows]) for mode in modes]
    modes.sort(key=lambda mode: -mode.log_evidence)
    used = measurements.rows(rows)
    return WaveformFit(
        modes, problem.names, problem.forward_cases, rows, used.time_s, used.values, used.series
    )


def _mode(problem: Problem, measurements: Measurements, fits: list[Solution], index: int) -> Mode:
    """A candidate of the last pass, with its history through the earlier ones."""
    last, shared = fits[-1].candidates, slice(len(problem.names))
    kind, boom, window = str(last.kind[index]), int(last.boom[index]), last.window[index]
    mean = last.x[index, shared].copy()
    covariance = np.linalg.inv(last.information[index])[shared, shared]
    event_time = float(fits[0].model.event_time_s(mean[None])[0])
    evidence, misfit, explained = 0.0, 0.0, True
    fitted = np.full(measurements.values.shape, np.nan)
    for fit in reversed(fits):
        evidence += float(np.nan_to_num(fit.log_evidence[index], nan=-np.inf))
        misfit = max(misfit, float(np.nan_to_num(fit.misfit[index], nan=np.inf)))
        explained &= bool(fit.explained[index])
        sample, channel = np.nonzero(fit.record.weight)
        own = fit.record.rows[sample, channel], channel if fit.record.is_gyro else 0
        residuals = (fit.record.values - fit.readings[index])[sample, channel]
        fitted[own] = measurements.values[own] - residuals
        index = int(fit.candidates.origin[index])
    if kind == NONE:
        evidence -= np.log(len(_struck(fits[0].model)))
        mean[0], covariance[0], covariance[:, 0], name, model_sigma = np.nan, 0.0, 0.0, NONE, 0.0
    else:
        evidence += _to_metres(problem.coordinate(kind, boom), window, mean, covariance)
        name = list(problem.spacecraft.booms)[boom]
        model_sigma = limp_wire_sigma_m(problem.spacecraft, name, mean[0], kind)
    return Mode(
        kind=kind,
        boom=name,
        place_m=float(mean[0]),
        mean=mean,
        covariance=covariance,
        log_evidence=evidence,
        model_sigma_m=model_sigma,
        misfit=misfit,
        explained=explained,
        event_time_s=event_time,
        fitted=fitted,
    )


def _to_metres(coordinate: Coordinate, window: float, mean: Floats, covariance: Floats) -> float:
    """Turn the first unknown into the place, in place; give the log of the evidence's factor.

    That factor exchanges the Gaussian prior of the place for one that is uniform along the boom.
    """
    from scipy.special import ndtr

    x, sigma = mean[0], np.sqrt(covariance[0, 0])
    # The coordinate bends at each segment's end, so take the wider side's slope over two sigmas.
    ends = np.clip(x + np.array([-2.0, 0.0, 2.0]) * sigma, 0.0, 1 / PLACE_UNIT)
    places = coordinate.place_m(ends * PLACE_UNIT)
    slope = float((np.diff(places) / np.diff(ends)).max())
    mean[0] = places[1]
    covariance[0] *= slope
    covariance[:, 0] *= slope
    inside = ndtr((1 / PLACE_UNIT - x) / sigma) - ndtr(-x / sigma)
    uniform = (places[2] - places[0]) / (ends[2] - ends[0]) / coordinate.length_m
    if window:
        return float(np.log(inside * uniform * window))
    deviation = (x - 0.5 / PLACE_UNIT) / _PLACE_SIGMA
    stand_in = np.exp(-(deviation**2) / 2) / (np.sqrt(2 * np.pi) * _PLACE_SIGMA)
    return float(np.log(inside * uniform / stand_in))
