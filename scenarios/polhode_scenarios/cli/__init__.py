"""The `polhode` command. Exit status: 0 done, 2 bad input, 1 anything else.

Every start imports all the commands, so each leaves what loads NumPy or a larger library until it
is called.
"""

import gc
import os
import sys
import warnings
from typing import NoReturn

from polhode.core.call_stack import with_deep_stack
from polhode_scenarios.cli.signals import StopRequested, stop_on_signals


@with_deep_stack
def main() -> NoReturn:
    # Imports make many objects and no garbage, so the first collection waits until they are over.
    gc.set_threshold(400_000)
    gc.callbacks.append(lambda *_: gc.set_threshold(100_000))
    # Each of OpenBLAS's idle threads would spin for 2**28 cycles, from the moment that it loads.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    # These are set for other programs: the kernels run only compiled, and on no thread of Numba's.
    for setting in ("NUMBA_DISABLE_JIT", "NUMBA_NUM_THREADS"):
        os.environ.pop(setting, None)
    # Beautiful Soup only decodes text here, and its optional CSS selectors are slow to load.
    sys.modules["soupsieve"] = None  # type: ignore[assignment]
    warnings.filterwarnings("ignore", "The soupsieve package")
    # Pydantic would search every installed package for plug-ins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    try:
        stop_on_signals()
        from polhode_scenarios.cli.app import invoke  # only once Ctrl-C is handled

        status = invoke(sys.argv[1:])
        sys.stdout.flush()
    except (StopRequested, BrokenPipeError):
        status = 1
    except Exception:
        sys.excepthook(*sys.exc_info())
        status = 1
    sys.stderr.flush()
    # Every file is closed by now. Python's own exit would wait for a thread that is compiling,
    # and spend a good part of a small run's time taking Numba apart.
    os._exit(status)
