"""`analysis = "locate-break"`: from the observations to the break, or trials of that."""

from collections.abc import Iterator
from typing import Self

from pydantic import Field, model_validator

from polhode.anomalies.damage import candidates
from polhode.anomalies.locate import block_cases, locate
from polhode.anomalies.posterior import DRAWS
from polhode.anomalies.prior import BreakPrior
from polhode.anomalies.results import BreakLocation, BreakTrials
from polhode.anomalies.search import OBSERVATIONS, BreakSearch
from polhode.anomalies.telemetry import with_event_prior
from polhode.anomalies.trials import SimulatedBreak, run_trials
from polhode.core.errors import InputError
from polhode.core.model import case_count
from polhode.core.status import Status
from polhode.core.warn import warn_once
from polhode.estimation.uncertain import Uncertain
from polhode.spacecraft import Spacecraft
from polhode_scenarios.analyses.base import Job, Sample, Scenario
from polhode_scenarios.analyses.break_summary import no_fit_lines, summary_lines
from polhode_scenarios.analyses.unused import massless_keys


class LocateBreakSettings(BreakSearch):
    """The observations from which a break is located, or how to simulate them."""

    simulate: SimulatedBreak | None = None
    """Simulate each case's observations from a break, and compare the answer with it."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.simulate is None:
            self.check_observed()
            return self
        self.simulate.check_observable(self)
        for key in (*OBSERVATIONS, "spin_axis_before"):
            if getattr(self, key) is not None:
                raise InputError(
                    "cannot be given together with simulate, which generates the observations", key
                )
        return self

    @property
    def search(self) -> BreakSearch:
        return BreakSearch(**{name: getattr(self, name) for name in BreakSearch.model_fields})


class LocateBreakScenario(Scenario):
    """Which boom broke, where, how sure that is, and what the mass properties are now."""

    spacecraft: Spacecraft
    """As it was before the event. Needs booms, and `body` or `fuel_table`."""
    locate_break: LocateBreakSettings
    """The observations."""
    uncertain: Uncertain = Field(default_factory=dict)
    """The distribution of any key of the spacecraft, in place of its assumed tolerance."""

    headline = ("break_m", "error_m", "coning_deg")

    @model_validator(mode="after")
    def _check_booms(self) -> Self:
        try:
            candidates(self.spacecraft, self.locate_break)
        except InputError as error:
            raise _in_scenario(error) from None
        if self.uncertain:
            self.prior()  # which refuses a key that cannot be uncertain
        return self

    def prior(self) -> BreakPrior:
        """What the search does not know."""
        search = with_event_prior(self.locate_break.search, self.uncertain)
        return BreakPrior(self.spacecraft, search, self.uncertain, ringing=self._rings())

    def _rings(self) -> bool:
        truth = self.locate_break.simulate
        simulated = truth is not None and truth.gyro_noise_deg_s is not None
        return simulated or self.locate_break.telemetry is not None

    def compute(self, job: Job) -> BreakLocation | BreakTrials:
        search, truth = self.locate_break.search, self.locate_break.simulate
        if truth is not None:
            given = self.spacecraft, search, self.uncertain, truth
            try:
                return run_trials(*given, job.cases, job.seed, full=job.full)
            except InputError as error:
                raise _in_scenario(error, "locate_break.simulate") from None
        cases = case_count(self.spacecraft, search)
        whole = job.full or (job.total or len(job.cases)) == 1
        try:
            result = locate(self.spacecraft, search, cases or 1, self.uncertain, whole=whole)
        except InputError as error:
            own = error.key.partition(".")[0] in BreakSearch.model_fields.keys() - {"uncertain"}
            raise (error.under("locate_break") if own else error) from None
        if cases is None and result.status[0] == Status.NO_FIT:
            warn_once("No single break fits the observations.")
        return result if cases else result.case(0)

    def chunk_cases(self) -> int:
        return 1 if self._rings() else block_cases(self.prior())

    def bytes_per_case(self, full: bool) -> float:
        booms = len(self.spacecraft.booms)
        segments = max(map(len, self.spacecraft.boom_designs.values()))
        with_grid = full or self.locate_break.simulate is None
        grid = 64 * booms * segments * len(self.locate_break.anomalies) if with_grid else 0
        draws = DRAWS * (20 + 5 * booms) if full else 0
        return 8 * (64 + 10 * booms + grid + draws)

    def simulates_noise(self) -> bool:
        return self.locate_break.simulate is not None

    def unused_keys(self) -> tuple[str, ...]:
        if self._rings():
            return massless_keys(self.spacecraft, free_booms=True)
        return (*massless_keys(self.spacecraft), "locate_break.sun_sensor")

    def summary(self, sample: Sample) -> Iterator[str]:
        return summary_lines(sample, self.prior(), self.uncertain)

    def failure_summary(self, status: int, sample: Sample) -> Iterator[str]:
        if status == Status.NO_FIT:
            yield from no_fit_lines(sample, self.prior(), self.uncertain)
        elif status == Status.NOT_CONVERGED:
            yield (
                "A break, or an error within the tolerances, may leave this spacecraft barely "
                "stable. If its moments are known better, set locate_break.uncertain.moment_sigma."
            )


def _in_scenario(error: InputError, table: str = "locate_break") -> InputError:
    return error if error.key.startswith(("spacecraft", "uncertain")) else error.under(table)
