"""A range of commits as a chain of comparisons, which are stored and used again.

Times from different occasions are never compared: only the ratios within a comparison are used.
"""

import dataclasses
import hashlib
import json
import os
import platform
import sys
from importlib import metadata
from itertools import pairwise
from pathlib import Path

from llvmlite.binding import get_host_cpu_name

from benchmarks.commits import PACKAGE_FOLDERS, STORE, GitError, full_hash, git, sources_of
from benchmarks.tracking import significance, timing, workloads
from benchmarks.tracking.significance import Change


def commits_between(old, new, every):
    """`old`, then the commits up to `new` that change the packages, or one in `every` of them."""
    old_hash = full_hash(old)
    span = f"{old_hash}..{full_hash(new)}"
    listed = git("rev-list", "--first-parent", "--reverse", span, "--", *PACKAGE_FOLDERS)
    commits = [old_hash, *listed.decode().split()]
    if len(commits) < 2:
        raise GitError(f"no commit after {old} and up to {new} changes the packages")
    # Counted from the oldest, so that a longer range keeps the comparisons of a shorter one.
    return [*commits[:-1:every], commits[-1]]


def machine():
    return f"{get_host_cpu_name()}, {os.cpu_count()} cores, {platform.platform()}"


def conditions():
    """A digest of all that a comparison depends on, besides its two commits."""
    facts = (
        machine(),
        sys.version,
        sorted(f"{package.name} {package.version}" for package in metadata.distributions()),
        sorted(item for item in os.environ.items() if item[0].startswith(("POLHODE_", "NUMBA_"))),
        [Path(module.__file__).read_bytes() for module in (workloads, timing, significance)],
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def steps(commits):
    """The changes from each commit to the next, measured where they are not stored."""
    folder = STORE / "comparisons" / conditions()
    folder.mkdir(parents=True, exist_ok=True)
    return [_stored_or_measured(folder, old, new) for old, new in pairwise(commits)]


def _stored_or_measured(folder, old, new):
    path = folder / f"{old}-{new}.json"
    try:
        return {name: Change(**saved) for name, saved in json.loads(path.read_bytes()).items()}
    except (FileNotFoundError, ValueError):  # never measured, or cut short while it was written
        print(f"Comparing {old[:7]} with {new[:7]}", file=sys.stderr)
    changes = timing.compare(sources_of(old), sources_of(new))
    path.write_text(json.dumps(changes, default=dataclasses.asdict))
    return changes
