"""Running a scenario into a result file."""

import contextlib
import errno
import json
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeAlias
from warnings import catch_warnings

from polhode.core.cores import available_cores
from polhode.core.dataset import Dataset
from polhode.core.errors import InputError
from polhode.core.file_names import legible
from polhode.core.monitor import Monitor
from polhode.core.status import Status
from polhode.core.warn import warn_once, warnings_to
from polhode.formats.output import require_free
from polhode_scenarios.analyses.base import Memo
from polhode_scenarios.execution import provenance
from polhode_scenarios.execution.chunks import Executor, Work
from polhode_scenarios.execution.cluster import Cluster, connected
from polhode_scenarios.execution.plan import Plan
from polhode_scenarios.execution.schedule import chunk_size, fill
from polhode_scenarios.execution.threads import Threads
from polhode_scenarios.scenario.swept_keys import with_columns
from polhode_scenarios.store.checkpoints import Checkpoints, RunWarnings
from polhode_scenarios.store.draft import Draft
from polhode_scenarios.store.layout import Chunk
from polhode_scenarios.store.reading import fingerprint_of
from polhode_scenarios.store.result import StoredResult
from polhode_scenarios.store.sample import GoodCases
from polhode_scenarios.store.unfinished import Unfinished
from polhode_scenarios.store.writing import require_hdf5_name
from polhode_scenarios.sweep.design import CASE_NAME

log = logging.getLogger("polhode.run")

Summarise: TypeAlias = Callable[[Mapping[str, Dataset], Mapping[str, Any], GoodCases], list[str]]
"""From datasets, attributes and a sample of cases, the lines that are stored as `summary`."""


def run_plan(
    plan: Plan,
    output: str | os.PathLike[str] | None,
    warnings: RunWarnings,
    summarise: Summarise,
    *,
    workers: int | None,
    client: Any,
    overwrite: bool,
    chunk_cases: int | None,
    progress: Callable[[float, int], None] | None,
) -> StoredResult:
    """Compute what is missing of a result, and open it."""
    path = _result_path(plan, output)
    attributes = provenance.attributes(plan)
    fingerprint, unfinished = attributes["fingerprint"], Unfinished(path)
    if not unfinished.folder.exists():
        _require_free(plan, path, overwrite, fingerprint)

    with contextlib.ExitStack() as stack, warnings_to(warnings):
        try:
            unfinished.lock()
        except OSError as failure:
            if failure.errno in (errno.ENOSPC, errno.EIO):  # these are no input errors
                raise
            raise InputError(f"cannot write {failure.filename}: {failure.strerror}") from None
        stack.callback(unfinished.unlock)
        if unfinished.was_published(fingerprint):
            unfinished.remove()
            return StoredResult.read(path)
        try:
            _require_free(plan, path, overwrite, fingerprint)
            unfinished.claim(attributes, plan.span, overwrite)
            warnings.keep_in(unfinished.folder, fingerprint, plan.without_folders)
            stack.callback(warnings.close)
            checkpoints = Checkpoints(unfinished.folder, fingerprint)
            stack.callback(checkpoints.close)
            draft = Draft(unfinished.folder, plan.span, fingerprint, plan.long_axis)
            with contextlib.closing(draft):
                draft.recover()
                if draft.cases_done or checkpoints.fractions:
                    done = f"{draft.cases_done:,} of {len(plan.span):,} cases"
                    folder = legible(str(unfinished.folder))
                    log.info("carrying on from %s, with %s finished", folder, done)
                executor = stack.enter_context(_executor(_work(plan), checkpoints, workers, client))
                size = chunk_cases or chunk_size(plan, executor.workers)
                fill(plan, draft, checkpoints, executor, size, progress or (lambda *_: None))
                _finish(plan, draft, attributes, warnings, summarise)
        except BaseException as failure:
            if unfinished.holds_work():
                failure.add_note(
                    f"Finished work is kept in {unfinished.folder}: run again to carry on."
                )
            elif isinstance(failure, Exception):
                unfinished.remove()
            raise
        unfinished.publish(overwrite)
        return StoredResult.read(path, just_written=True)


def _result_path(plan: Plan, output: str | os.PathLike[str] | None) -> Path:
    alone = "" if plan.only_case is None else f"-case-{plan.only_case}"
    path = Path(output or f"{plan.name}{alone}.h5").expanduser()
    if path.is_symlink():
        path = path.resolve()
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: name a file, such as {path / plan.name}.h5")
    require_free(path, plan.files_read, overwrite=True)  # other files are checked under the lock
    require_hdf5_name(path)
    return path


def _require_free(plan: Plan, path: Path, overwrite: bool, fingerprint: str) -> None:
    same = not overwrite and fingerprint_of(path) == fingerprint
    note = ", complete, from this same scenario" if same else ""
    require_free(path, plan.files_read, overwrite, note)


def _work(plan: Plan) -> Work:
    alone = plan.only_case is not None
    seed = plan.cases.sweep.seed
    total, axis = plan.cases.count, plan.long_axis
    return Work(plan.scenario, plan.output, seed, alone, total, axis, plan.limits)


@contextlib.contextmanager
def _executor(
    work: Work, checkpoints: Checkpoints, workers: int | None, client: Any
) -> Iterator[Executor]:
    if client is None:
        # Threads that each set a filter for a while can restore them out of turn, and leave one.
        with catch_warnings():
            yield Threads(work, checkpoints, workers or available_cores())
    elif isinstance(client, str):
        with connected(client) as connection:
            yield Cluster(work, checkpoints, connection)
    else:
        yield Cluster(work, checkpoints, client)


def _finish(
    plan: Plan,
    draft: Draft,
    attributes: dict[str, Any],
    warnings: RunWarnings,
    summarise: Summarise,
) -> None:
    """Add the summary to a full draft, and flush it to the disk."""
    pool = ThreadPoolExecutor(1)  # Ctrl-C cannot interrupt a flush, but can a wait for one
    flushed = pool.submit(draft.flush)
    pool.shutdown(wait=False)
    attributes = attributes | {
        "headline": json.dumps(plan.scenario.headline),
        "out_of_range": json.dumps(draft.rejected()),
    }
    if plan.cases.row_names is not None:
        attributes["coordinates"] = CASE_NAME  # xarray then labels the cases
    with draft.opened() as datasets:
        sample = _sample(plan, datasets).drawn_as(attributes)
        finding = _finding(plan, datasets, attributes, sample)
        attributes["finding"] = plan.without_folders("\n".join(finding))
        if draft.rejected():
            _warn_of_rejected(plan, GoodCases(datasets, code=Status.OUT_OF_RANGE))
        attributes["warnings"] = json.dumps(warnings.for_result())
        attributes["summary"] = "\n".join(summarise(datasets, attributes, sample))
    flushed.result()
    draft.finish(attributes)
    draft.flush()


def _sample(plan: Plan, datasets: dict[str, Dataset], code: int = Status.OK) -> GoodCases:
    cases = GoodCases(datasets, code=code)
    return cases.thinned() if plan.long_axis else cases


def _warn_of_rejected(plan: Plan, rejected: GoodCases) -> None:
    """Try one case again, so that the example does not depend on the chunks or on a restart."""
    number = plan.span[rejected.rows[0]]
    chunk = Chunk(range(number, number + 1), plan.cases.columns(number, number + 1))
    work, once = _work(plan), Memo()
    computed = work.compute(chunk, Monitor(), once)
    while not computed.is_last:
        computed = work.carry_on(chunk, computed.state, Monitor(), once)
    state = computed.state
    example = plan.cases.origin(number, next(iter(state.rejected), "")) + state.first_error
    warn_once(f"some cases are out of range and get status 4; for example, {example}")


def _finding(
    plan: Plan, datasets: dict[str, Dataset], attributes: dict[str, Any], good: GoodCases
) -> list[str]:
    lines: list[str] = []
    for code in sorted(good.counts):
        try:
            if code:
                failed = _sample(plan, datasets, code).drawn_as(attributes)
                found = plan.scenario.failure_summary(code, failed)
            elif len(plan.span) == 1:  # report this case's values, not the nominal ones
                columns = plan.cases.columns(plan.span.start, plan.span.stop)
                found = with_columns(plan.scenario, columns).select(0).summary(good)
            else:
                found = plan.scenario.summary(good)
            lines.extend(found)  # keeps the lines before a failure
        except Exception as failure:  # a faulty summary must not lose a finished campaign
            if not isinstance(failure, KeyError):  # a KeyError is a dataset that was not kept
                warn_once(f"the summary is incomplete: {failure!r}")
    return lines
