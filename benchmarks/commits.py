"""The sources of any commit, and Python processes that import Polhode from them."""

import compileall
import contextlib
import io
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
STORE = ROOT / ".benchmarks"
PACKAGE_FOLDERS = ("engine", "bindings", "scenarios")


class GitError(Exception):
    """Git is missing, or this copy of the repository lacks what was asked for."""


def git(*arguments):
    try:
        done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True)
    except FileNotFoundError:
        raise GitError("git is not installed") from None
    if done.returncode:
        raise GitError(f"git {' '.join(arguments)}: {done.stderr.decode().strip()}")
    return done.stdout


@dataclass(frozen=True)
class Sources:
    """A folder that holds the three packages. Keyword arguments are environment variables."""

    folder: Path

    def environment(self, **variables):
        path = os.pathsep.join(str(self.folder / name) for name in PACKAGE_FOLDERS)
        return os.environ | {"PYTHONPATH": path} | {k: str(v) for k, v in variables.items()}

    def output(self, *python_arguments, **variables):
        """Run Python to its end, and give what it printed."""
        command = [sys.executable, *map(str, python_arguments)]
        environment = self.environment(**variables)
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"Python failed on the sources in {self.folder}:\n{done.stderr}")
        return done.stdout

    def cpu_s(self, *python_arguments, **variables):
        """Run Python to its end, and give its processor time, with that of its children."""
        before_s = _children_cpu_s()
        self.output(*python_arguments, **variables)
        return _children_cpu_s() - before_s


OURS = Sources(ROOT)


def _children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def full_hash(commit):
    return git("rev-parse", "--verify", f"{commit}^{{commit}}").decode().strip()


def sources_of(commit):
    """Unpack a commit's packages, once, and compile their bytecode so that no timing does."""
    folder = STORE / "sources" / full_hash(commit)
    if not folder.is_dir():
        archive = git("archive", folder.name, *PACKAGE_FOLDERS)
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            unpacked = Path(scratch, "sources")
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(unpacked, filter="data")
            compileall.compile_dir(unpacked, ddir=folder, quiet=2)
            with contextlib.suppress(OSError):  # another process was first
                unpacked.rename(folder)
    return Sources(folder)
