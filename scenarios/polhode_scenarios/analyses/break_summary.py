"""The finding of a search for a damaged boom, in words."""

from collections.abc import Iterator, Mapping

import numpy as np

from polhode.anomalies.damage import segment_spans
from polhode.anomalies.locate import locate
from polhode.anomalies.prior import BreakPrior
from polhode.core.display import aligned
from polhode.core.quantity import Floats
from polhode.estimation.uncertain import Distribution
from polhode_scenarios.analyses.base import Sample, at_each_point
from polhode_scenarios.analyses.equilibrium import settled_state

_UNRESOLVED = 0.85  # an interval that takes in this much of a segment says nothing within it
_BANDS = 6
_POOR_FIT_SIGMA = 3.5
_CONFIDENT = 0.99  # below this probability, the other explanations are listed
_PER_CENT = 100.0
# For each tolerance: what it is of, the factor to the unit shown, and that unit.
_TOLERANCES = {
    "moment_sigma": ("moments", _PER_CENT, " %"),
    "principal_axis_sigma_deg": ("principal axes", 1.0, " deg"),
    "body_mass_sigma": ("body mass", _PER_CENT, " %"),
    "fuel_fraction_sigma": ("fuel fraction", 1.0, ""),
    "cm_height_sigma_m": ("CM height", 1e3, " mm"),
    "root_sigma_m": ("roots", 1e3, " mm"),
    "wire_density_sigma": ("wire density", _PER_CENT, " %"),
    "boom_mass_sigma": ("boom masses", _PER_CENT, " %"),
    "damping_sigma": ("ln(hinge damping)", 1.0, ""),
    "spin_rate_sigma": ("spin rate", _PER_CENT, " %"),
    "event_time_sigma_s": ("event time", 1.0, " s"),
    "impulse_sigma_n_s": ("impulse", 1.0, " N s"),
    "gyro_alignment_sigma_deg": ("gyro alignment", 1.0, " deg"),
    "gyro_scale_sigma": ("gyro scale", _PER_CENT, " %"),
    "gyro_bias_sigma_deg_s": ("gyro bias", 1.0, " deg/s"),
}


def summary_lines(
    sample: Sample, prior: BreakPrior, declared: Mapping[str, Distribution]
) -> Iterator[str]:
    """The summary of one search, of simulated trials or of a sweep."""
    booms = sample["boom"]
    if len(booms) == 1:
        yield from _estimate_lines(sample, prior, declared)
        return
    if "true_boom" in sample:
        yield from at_each_point(sample, _trial_table)
    else:
        found = {name: sample.draws.percent(booms == name) for name in np.unique(booms)}
        shares = (f"{name} in {x if x.error else round(x.value, 1)} %" for name, x in found.items())
        yield f"The likeliest boom is {', '.join(shares)} of the cases."
    yield from _variance_lines(sample)
    yield from _tolerance_lines(sample, prior, declared)


def no_fit_lines(
    sample: Sample, prior: BreakPrior, declared: Mapping[str, Distribution]
) -> Iterator[str]:
    """Why some cases have no answer, and what to try."""
    misfit, search = np.median(sample["misfit_sigma"]), prior.search
    size = "times the noise" if "forward_cases" in sample else "sigma"
    yield f"No single break fits: the best leaves a residual of {misfit:.1f} {size}."
    yield (
        "Suspect a second break, or a description that is wrong by more than its tolerances "
        "(see locate_break.uncertain and [uncertain])."
    )
    if search.spin_axis is not None and search.spin_axis_before is None:
        yield "If the axis may be biased, give spin_axis_before."
    if "stuck" not in search.anomalies:
        yield 'If a boom may have stopped short, set anomalies = ["break", "stuck"].'
    if len(sample["misfit_sigma"]) == 1:
        yield from _tolerance_lines(sample, prior, declared)


def _estimate_lines(
    sample: Sample, prior: BreakPrior, declared: Mapping[str, Distribution]
) -> Iterator[str]:
    boom, names = str(sample["boom"][0]), list(prior.spacecraft.booms)
    chances = dict(zip(names, sample["boom_probability"][0], strict=True))
    chances["none"] = sample["no_break_probability"][0]
    if chances[boom] < _CONFIDENT:
        ranked = sorted(chances, key=lambda name: -chances[name])
        listed = ", ".join(f"{n} {chances[n]:.3f}" for n in ranked if chances[n] >= 5e-4)
        yield f"The data leave open which boom broke, if any: {listed}. The best estimate follows."
    if boom not in names:
        yield f"No boom broke (probability {chances[boom]:.4f})."
    elif "stuck_probability" in sample:
        yield from _weighed_lines(sample, boom, chances[boom])
    else:
        place = _place(sample, "break", "from its root")
        yield f"Boom {boom} broke (probability {chances[boom]:.4f}), {place}"
    if boom in names:
        low, high = sample["break_interval_m"][0]
        for start, end in segment_spans(prior.spacecraft, 1)[0, names.index(boom)]:
            if min(high, end) - max(low, start) > _UNRESOLVED * (end - start) > 0:
                segment = f"the segment from {start:g} to {end:g} m"
                yield f"The data cannot place a break within {segment}."
        yield from _variance_lines(sample)
        if "narrowing" in sample and np.isfinite(sample["narrowing"][0]):
            yield f"The CM shift narrows the interval by {100 * sample['narrowing'][0]:z.0f} %."
        if "forward_cases" not in sample:
            yield from _other_explanations(prior, declared)
    if sample["misfit_sigma"][0] > _POOR_FIT_SIGMA:
        yield "The fit is poor: suspect a bias, a second break or the spacecraft's description."
    yield from _tolerance_lines(sample, prior, declared)
    if "true_boom" in sample:
        yield f"Simulated: {sample['true_boom'][0]} at {sample['true_break_m'][0]:.3f} m."
    if "event_time_s" in sample and np.isfinite(sample["event_time_s"][0]):
        yield f"  time of the event   {sample['event_time_s'][0]:z.2f} s"
    yield f"  residual            {sample['misfit_sigma'][0]:.2f} sigma"
    yield f"  coning              {sample['coning_deg'][0]:.4f} deg"
    yield from settled_state(sample)
    moments = ", ".join(f"{each:.2g}" for each in np.diag(sample["inertia_sigma_kg_m2"][0]))
    yield f"  sigma of mass       {sample['mass_sigma_kg'][0]:.2g} kg"
    yield f"  sigma of moments    {moments} kg m2 (Ixx, Iyy, Izz)"


def _place(sample: Sample | Mapping[str, Floats], name: str, words: str) -> str:
    low, high = sample[f"{name}_interval_m"][0]
    digits = int(np.clip(1 - np.floor(np.log10(max(high - low, 1e-9))), 2, 9))
    return (
        f"{sample[f'{name}_m'][0]:.{digits}f} m {words}; "
        f"the 95 % interval is {low:.{digits}f} to {high:.{digits}f} m."
    )


def _mass_properties(sample: Sample | Mapping[str, Floats], condition: str) -> str:
    inertia: Floats = sample[f"{condition}_inertia_kg_m2"][0]
    mass, moment = sample[f"{condition}_mass_kg"][0], np.linalg.eigvalsh(inertia)[-1]
    return f"The mass is then {mass:.3f} kg, and the spin moment {moment:.5g} kg m2."


def _weighed_lines(sample: Sample, boom: str, damaged: float) -> Iterator[str]:
    stuck = sample["stuck_probability"][0]
    broken = max(1 - sample["no_break_probability"][0] - stuck, 0.0)
    yield f"Boom {boom} is damaged (probability {damaged:.4f})."
    if min(stuck, broken) > 1 - _CONFIDENT:
        yield "The observations cannot tell a break from a stuck boom."
    both = [
        (broken, "broke", "break", "from its root", "broken"),
        (stuck, "is stuck", "deployed", "deployed", "stuck"),
    ]
    for chance, verb, name, words, condition in sorted(both, reverse=True):
        if np.isfinite(sample[f"{name}_m"][0]):
            yield f"It {verb} (probability {chance:.4f}), {_place(sample, name, words)}"
            yield f"  {_mass_properties(sample, condition)}"
        else:
            yield f"The observations rule out that it {verb}."


def _other_explanations(prior: BreakPrior, declared: Mapping[str, Distribution]) -> Iterator[str]:
    """What a settled spacecraft cannot tell from one break."""
    search = prior.search
    if "stuck" not in search.anomalies and search.observations:
        found = locate(prior.spacecraft, search.replace(anomalies=["break", "stuck"]), 1, declared)
        both = {name: np.asarray(each.values) for name, each in found.datasets().items()}
        if both["stuck_probability"][0] > 1 - _CONFIDENT and np.isfinite(both["deployed_m"][0]):
            place = _place(both, "deployed", "deployed")
            yield f"A stuck boom fits as well: {both['boom'][0]} with {place}"
            yield f"  {_mass_properties(both, 'stuck')}"
            yield '  To weigh it against a break, set anomalies = ["break", "stuck"].'
    yield (
        "The search assumes one break. Breaks in two opposite booms can look like one farther out."
    )


def _variance_lines(sample: Sample) -> Iterator[str]:
    prefix = "variance_share_"
    if "limited_by" in sample and (located := sample["limited_by"] != "").any():
        shares = {
            name.removeprefix(prefix): sample.draws[located].mean(100 * sample[name][located])
            for name in sample
            if name.startswith(prefix)
        }
        ranked = sorted(shares, key=lambda name: -shares[name].value)
        texts = {n: str(x) if x.error > 0 else f"{x.value:.0f}" for n, x in shares.items()}
        listed = ", ".join(f"{n} {texts[n]} %" for n in ranked if shares[n].value >= 0.5)
        yield f"The interval's width is limited by {ranked[0]}. Shares of the variance: {listed}."
        if ranked[0] == "limp_wire":
            yield "limp_wire is the error of modelling a flexible wire as a straight rod."


def _tolerance_lines(
    sample: Sample, prior: BreakPrior, declared: Mapping[str, Distribution]
) -> Iterator[str]:
    search, rings = prior.search, "forward_cases" in sample
    sigmas = {name: getattr(search.uncertain, name) for name in _TOLERANCES}
    used = list(prior.tolerances)
    if rings:
        if search.event_time_s is not None or "true_boom" in sample:
            used.append("event_time_sigma_s")
        if "gyro_time_s" in sample or "true_boom" in sample:
            used += [name for name in _TOLERANCES if name.startswith("gyro")]
        used.append("impulse_sigma_n_s")
    elif search.spin_rate_change_sigma_deg_s is not None:
        used.append("impulse_sigma_n_s")
        sigmas["impulse_sigma_n_s"] = search.uncertain.assumed_impulse_n_s
    listed = [
        f"{label} unconstrained"
        if sigmas[name] is None
        else f"{label} {factor * sigmas[name]:g}{unit}"
        for name, (label, factor, unit) in _TOLERANCES.items()
        if name in used and sigmas[name] != 0
    ]
    if listed:
        yield f"Assumed tolerances (1 sigma): {', '.join(listed)}."
    if declared:
        yield (
            "These keys have their own distributions in [uncertain]: "
            f"{', '.join(key.removeprefix('spacecraft.') for key in declared)}."
        )
    if search.exact_description:
        yield f"The description is {'otherwise ' if listed or declared else ''}taken as exact."


def _trial_table(sample: Sample) -> Iterator[str]:
    place, covered, error = sample["true_break_m"], sample["covered"], sample["error_m"]
    draws = sample.draws
    yield (
        f"Of {len(place):,} simulated breaks, the right boom is named in "
        f"{draws.percent(sample['right_boom'])} % and the 95 % interval covers "
        f"{draws.percent(covered)} %."
    )
    width = np.diff(sample["break_interval_m"])[:, 0]
    if "forward_cases" in sample and np.isfinite(width).any():
        yield f"With telemetry of the ringing, the median interval is {draws.median(width)} m wide."
    edges = np.linspace(place.min(), place.max(), _BANDS + 1)
    band = np.digitize(place, edges[1:-1])
    rows = [["break at (m)", "cases", "covered (%)", "rms error (m)", "median interval (m)"]]
    for index in np.unique(band[np.isfinite(error)]):
        inside = band == index
        own = draws[inside]
        found = own.percent(covered[inside]), own.rms(error[inside]), own.median(width[inside])
        span = f"{edges[index]:.1f} to {edges[index + 1]:.1f}"
        rows.append([span, f"{inside.sum():,}", *map(str, found)])
    yield from aligned(rows)
