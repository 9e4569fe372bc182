"""A cheap analysis that uses everything the scenario layer offers, and compiles nothing.

Run as a module, it is the `polhode` command with this analysis registered.
"""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import Field, model_validator

from polhode.core.errors import require
from polhode.core.model import Model
from polhode.core.quantity import NonNegative, Positive, Vector3, per_case
from polhode.core.result import Result, output
from polhode.core.windows import TimeAxis
from polhode_scenarios.analyses import ANALYSES
from polhode_scenarios.analyses.base import Scenario
from polhode_scenarios.cli import main
from polhode_scenarios.execution import threads

TARGET = "tests.scenarios.toy:ToyScenario"


class Rod(Model):
    length_m: Positive = 10.0
    break_m: NonNegative | None = None
    cm_m: Vector3 = (0.0, 0.0, 1.0)
    colour_k: Positive = 300.0
    marks_m: dict[str, Vector3] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self):
        if self.break_m is not None:
            inside = np.less_equal(self.break_m, self.length_m)
            require(inside, "break_m", self.break_m, "must be at most {tip}", tip=self.length_m)
        return self


class Walk(Model):
    steps: int = 3
    pause_s: float = 0.0
    ceiling_m: float | None = None
    offsets: Path | None = None
    duration_s: float | None = None
    duration_days: float | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ToyResult(Result):
    time_s: np.ndarray = output("s", "Time", "time", shared=True)
    walk_m: np.ndarray = output("m", "A seeded random walk", "time")
    left_m: np.ndarray = output("m", "What is left of the rod")
    spread_m2: np.ndarray = output("m2", "Outer product of the centre", "xyz", "xyz")
    side: np.ndarray = output("1", "Which half broke")
    noise: np.ndarray | None = output("1", "The walk's steps", "time", optional=True)


def _times(outputs):
    return np.array(outputs, float)


class ToyScenario(Scenario):
    rod: Rod = Field(default_factory=Rod)
    walk: Walk = Field(default_factory=Walk)
    headline = ("left_m", "walk_m")

    def compute(self, job) -> ToyResult:
        count, rod, steps = len(job.cases), self.rod, self.walk.steps
        left = per_case(rod.length_m if rod.break_m is None else rod.break_m, count)
        centre = per_case(rod.cm_m, count, (3,)) + sum(rod.marks_m.values())
        path = self.walk.offsets
        offset = job.once("offset", lambda: float(path.read_text())) if path else 0.0
        window = job.monitor.output_window or range(steps)
        noise = np.sin(np.outer(job.cases + job.seed + 1, np.array(window) + 1))
        state = job.monitor.resume() or {"step": 0, "position": left + offset}
        walk, position = np.array(state.get("walk", 0 * noise)), state["position"]
        for step in range(int(state["step"]), window.stop):
            position = walk[:, step - window.start] = position + noise[:, step - window.start]
            if self.walk.ceiling_m is not None:
                require(position < self.walk.ceiling_m, "walk.ceiling_m", position, "is passed")
            time.sleep(self.walk.pause_s)
            done = {"step": np.array(step + 1), "position": position, "walk": walk}
            job.monitor.report((step + 1) / steps, done.copy)
        job.monitor.pass_on({"step": np.array(window.stop), "position": position})
        return ToyResult(
            status=np.where(left == 0, 2, 0).astype(np.int8),
            time_s=_times(window),
            walk_m=walk,
            left_m=left,
            spread_m2=centre[:, :, None] * centre[:, None, :],
            side=np.where(left < np.divide(rod.length_m, 2), "inner", "äußere"),
            noise=noise if job.full else None,
        )

    def time_axis(self):
        return TimeAxis(self.walk.steps, _times)

    def bytes_per_case(self, full):
        return 8.0 * self.walk.steps + 200

    def unused_keys(self):
        return ("*.colour_k",)

    def summary(self, sample):
        yield f"{sample['left_m'].mean():.3f} m is left on average"


def register_with_frequent_checkpoints():
    ANALYSES["toy"] = TARGET
    threads.CHECKPOINT_EVERY_S, threads.CHECKPOINT_SHARE = 0.01, 1.0


if __name__ == "__main__":
    register_with_frequent_checkpoints()
    main()
