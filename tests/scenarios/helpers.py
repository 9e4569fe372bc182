import time

import pytest


def assert_identical(result, other):
    """The same datasets, bit for bit."""
    assert list(result) == list(other)
    for name in result:
        assert result[name].shape == other[name].shape, name
        assert result[name].tobytes() == other[name].tobytes(), name


def wait_until(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            pytest.fail("timed out")
        time.sleep(0.005)


def stop_after(cases):
    """A progress callback that presses Ctrl-C."""

    def progress(done, total):
        if done >= cases:
            raise KeyboardInterrupt

    return progress
