"""`[uncertain]` in an analysis that has no prior: its keys join those that the sweep draws."""

import logging
from typing import Any

from polhode.estimation.uncertain import UncertainTable, overlap, overridden
from polhode_scenarios.analyses.base import Scenario
from polhode_scenarios.analyses.unused import used_uncertain
from polhode_scenarios.sweep.cases import Cases
from polhode_scenarios.sweep.posterior import Posterior
from polhode_scenarios.sweep.settings import Sweep

log = logging.getLogger("polhode.run")


def with_uncertain_keys(
    sweep: Sweep, table: Any, scenario: Scenario, posterior: Posterior | None
) -> Sweep:
    """The sweep, with the uncertain keys drawn too if it has samples."""
    if table == {} or "uncertain" in type(scenario).model_fields:
        return sweep
    given = UncertainTable(uncertain=table).uncertain
    used = used_uncertain(given, scenario, scenario.unused_keys())
    if sweep.samples is None:
        log.info("the nominal values are used; to draw from [uncertain], give sweep.samples")
        return sweep
    fixed = Cases(sweep, scenario, posterior).keys
    joint = posterior.keys if posterior else []
    drawn = {}
    for key, distribution in given.items():
        if key not in used:
            log.info("%s is uncertain, but cannot change the result of this scenario", key)
        elif any(overlap(key, other) for other in joint):
            log.debug("%s is drawn from the posterior, which already includes its prior", key)
        elif distribution.needs_value or not any(overlap(key, other) for other in fixed):
            drawn[key] = distribution
    return sweep.replace(random=sweep.random | overridden(drawn, sweep.random))
