"""The on-disk cache of compiled kernels: one sealed file for each function and signature.

Numba's own cache misses an edit to a callee in another file, and its index can come to point at
another signature's code after a race or a failed write.
"""

import contextlib
import hashlib
import itertools
import logging
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import bytecode, caching, compiler, config, serialize, sigutils, types

from polhode_engine.compiler import _sealed, _sources
from polhode_engine.compiler.cpu import WIDTH

log = logging.getLogger("polhode.compile")

# Those of Numba's settings that change the code, besides the processor's name and features.
_CODE_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "DEBUGINFO_DEFAULT",
    "DISABLE_INTEL_SVML",
    "ENABLE_AVX",
    "ENABLE_PROFILING",
    "EXTEND_VARIABLE_LIFETIMES",
    "JIT_COVERAGE",
    "LLVM_REFPRUNE_FLAGS",
    "LLVM_REFPRUNE_PASS",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)


def _settings() -> str:
    return repr({name: getattr(config, name, None) for name in _CODE_SETTINGS})


_SETTINGS_AT_IMPORT = _settings()


def _number_symbols_apart() -> None:
    """Keep this process's symbols from having the names of those that another one cached.

    Numba tells closures of one name apart by a count that starts at 1 in every process, and the
    linker takes the first code that it has seen under a name.
    """
    bytecode.FunctionIdentity._unique_ids = itertools.count(int.from_bytes(os.urandom(8)))


_number_symbols_apart()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_number_symbols_apart)


def cache_folder() -> Path:
    """A folder for these sources, in POLHODE_CACHE_DIR or else in the user's cache folder."""
    usual = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    default = Path(usual or os.path.expanduser("~/.cache"), "polhode")
    return Path(os.environ.get("POLHODE_CACHE_DIR") or default, _sources.digest()[:20])


def _described(kind: Any) -> Any:
    """A Numba type in full: its own name leaves out the fields of a named tuple."""
    if not isinstance(kind, types.BaseTuple):
        return str(kind)
    members = [_described(member) for member in kind]
    if isinstance(kind, types.BaseNamedTuple):
        named = kind.instance_class
        return named.__module__, named.__qualname__, kind.fields, members
    return members


def _nothing_has_changed() -> bool:
    return _sources.untouched() and _settings() == _SETTINGS_AT_IMPORT


class EngineCache(caching.NullCache):
    """A cache that only ever saves time: on any doubt, the kernel is compiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _entry(self, signature: Any, codegen: Any) -> tuple[Path, bytes]:
        """The file for a signature, and all that the code in it depends on."""
        function = self._function
        arguments, returned = sigutils.normalize_signature(signature)
        facts = (
            (function.__module__, function.__qualname__, function.__code__.co_firstlineno),
            [_described(kind) for kind in (*arguments, returned)],
            _sources.digest(),
            (sys.version, sys.implementation.cache_tag, sys.flags.optimize),
            (numba.__version__, llvmlite.__version__, np.__version__),
            (codegen.magic_tuple(), WIDTH),
            _SETTINGS_AT_IMPORT,
        )
        identity = repr(facts).encode()
        name = f"{function.__name__}-{hashlib.sha256(identity).hexdigest()[:32]}.kernel"
        return cache_folder() / name, identity

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own method first imports all that compiling needs, which is half of a small
        # run's time. Code that does not allocate links against none of it.
        with contextlib.suppress(Exception):  # unpickling can fail in any way
            content = _sealed.read(*self._entry(sig, target_context.codegen()))
            if content is not None and _nothing_has_changed():
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(content))
        log.info("compiling the kernel %s (first use only)", self._function.__name__)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # addresses that hold in this process alone
            return
        with contextlib.suppress(OSError, pickle.PicklingError):
            path, identity = self._entry(sig, cres.codegen)
            if _nothing_has_changed() and _sources.bytecode_is_current():
                _sealed.write(path, identity, serialize.dumps(cres._reduce()))
