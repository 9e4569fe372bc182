"""The benchmark harness. Every figure is a ratio from one run, and none is asserted."""

import time

import pytest

from benchmarks.commits import OURS, GitError, sources_of

FIGURES, TABLES = [], {}
RELEASE = "981c335"


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run each benchmark once, on little work")


def pytest_benchmark_update_machine_info(machine_info):
    import numba

    from polhode_engine.compiler.cpu import WIDTH

    machine_info.update(lanes=WIDTH, numba=numba.__version__)


def pytest_benchmark_update_json(config, output_json):
    output_json["quick"] = config.getoption("--quick")


@pytest.fixture(scope="session")
def quick(request):
    """True when the run only checks that the benchmarks work: shrink the work."""
    return request.config.getoption("--quick")


@pytest.fixture(scope="session")
def rows():
    """Rows under their headings, which are printed as Markdown tables at the end."""
    return TABLES


class Release:
    """Runs Python on a release's sources or on ours. Keywords are environment variables."""

    def __init__(self, commit):
        self.commit = commit

    @property
    def sources(self):
        """Unpacked at first use, so that a quick run, which times only ours, needs no history."""
        try:
            return sources_of(self.commit)
        except GitError as error:
            pytest.skip(f"needs the git history: {error}")

    def cpu_s(self, *python_arguments, **variables):
        return self.sources.cpu_s(*python_arguments, **variables)

    def ours_cpu_s(self, *python_arguments, **variables):
        return OURS.cpu_s(*python_arguments, **variables)


@pytest.fixture(scope="session")
def release():
    return Release(RELEASE)


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


class Bench:
    """Records figures, for the closing table and for the run that pytest-benchmark may save."""

    def __init__(self, benchmark, quick):
        self._benchmark, self._quick, self._timed = benchmark, quick, False

    def time(self, function, rounds=5):
        """Best seconds per call, after a warm-up call. A test's first timing is the one saved."""
        rounds, warmups = (1, 0) if self._quick else (rounds, 1)
        if not self._timed and not self._benchmark.disabled:
            self._timed = True
            self._benchmark.pedantic(function, rounds=rounds, warmup_rounds=warmups)
            return self._benchmark.stats.stats.min
        return min([seconds(function) for _ in range(warmups + rounds)][warmups:])

    def figure(self, label, value, unit="x", *, at_least=None, at_most=None, better=None):
        """Record a figure and its target. Without a target, `better` may be "higher" or "lower"."""
        if at_least is not None or at_most is not None:
            better = "higher" if at_least is not None else "lower"
        target = at_least if at_least is not None else at_most
        entry = {"value": float(value), "unit": unit, "target": target, "better": better}
        self._benchmark.extra_info[label] = entry
        FIGURES.append((label, entry))

    def speedup(
        self, label, ours, baseline, *, work=1, baseline_work=None, at_least=None, rounds=5
    ):
        """Record how many times faster `ours` is than `baseline`, per unit of work.

        `baseline` is a function, or the seconds that it took in this run.
        """
        own = self.time(ours, rounds) / work
        other = self.time(baseline, rounds) if callable(baseline) else baseline
        other /= baseline_work or work
        self.figure(label, other / own, at_least=at_least, better="higher")
        self.figure(f"{label}: Polhode, per unit of work", own, "s")
        self.figure(f"{label}: baseline, per unit of work", other, "s")
        return other / own

    def finish(self):
        if not self._timed:  # pytest-benchmark saves only the tests that timed something
            self._benchmark.pedantic(lambda: None, rounds=1)


@pytest.fixture
def bench(benchmark, quick):
    harness = Bench(benchmark, quick)
    yield harness
    harness.finish()


def verdict(value, target, better):
    if target is None:
        return ""
    sign, met = (">=", value >= target) if better == "higher" else ("<=", value <= target)
    return f"{sign} {target:g}: {'met' if met else 'MISSED'}"


def pytest_terminal_summary(terminalreporter, config):
    if FIGURES and not config.getoption("--quick"):
        terminalreporter.section("figures")
        for label, figure in FIGURES:
            value = f"{figure['value']:.4g} {figure['unit']}"
            outcome = verdict(figure["value"], figure["target"], figure["better"])
            terminalreporter.write_line(f"{label:<90} {value:<16} {outcome}")
        for heading, body in TABLES.items():
            terminalreporter.write_line("")
            for cells in heading, ["---"] * len(heading), *body:
                terminalreporter.write_line(f"| {' | '.join(cells)} |")
