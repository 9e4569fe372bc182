"""Compare the speed of commits. Exit status: 0 nothing flagged, 1 flagged, 2 could not compare."""

import argparse
import compileall
import sys
from pathlib import Path

from benchmarks.commits import OURS, PACKAGE_FOLDERS, STORE, GitError, sources_of
from benchmarks.tracking import history, report, timing
from benchmarks.tracking.significance import flagged
from benchmarks.tracking.workloads import WORKLOADS


def working_tree():
    for name in PACKAGE_FOLDERS:  # as a commit's sources are, or it would start more slowly
        compileall.compile_dir(OURS.folder / name, quiet=2)
    return OURS


def compare(options):
    new = sources_of(options.new) if options.new else working_tree()
    changes = timing.compare(sources_of(options.old), new, options.only)
    print(f"From {options.old} to {options.new or 'the working tree'}:")
    print(report.table(changes))
    if flagged(changes):
        return 1
    return 2 if all(change.failed for change in changes.values()) else 0


def trend(options):
    commits = history.commits_between(options.old, options.new or "HEAD", options.every)
    steps = history.steps(commits)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(report.trend_page(commits, steps), encoding="utf-8")
    print(f"Wrote {options.output}")
    for commit, changes in zip(commits[1:], steps, strict=True):
        if names := flagged(changes):
            print(f"Flagged at {commit[:7]}: {', '.join(names)}")
    return int(any(map(flagged, steps)))


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.tracking", description=__doc__)
    commands = parser.add_subparsers(required=True)
    comparing = commands.add_parser("compare", help="time two commits by turns")
    trending = commands.add_parser("trend", help="write a page on a range of commits")
    for command, action, default in (
        (comparing, compare, "the working tree"),
        (trending, trend, "HEAD"),
    ):
        command.set_defaults(action=action)
        command.add_argument("old", help="the earlier commit")
        command.add_argument("new", nargs="?", help=f"the later commit; by default {default}")
    comparing.add_argument(
        "--only", nargs="+", choices=WORKLOADS, default=list(WORKLOADS), help="the workloads"
    )
    trending.add_argument("--every", type=int, default=1, help="take one commit in this many")
    trending.add_argument("-o", "--output", type=Path, default=STORE / "trend.html")
    options = parser.parse_args(arguments)
    if options.action is trend and options.every < 1:
        parser.error("--every must be at least 1")
    try:
        return options.action(options)
    except (GitError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
