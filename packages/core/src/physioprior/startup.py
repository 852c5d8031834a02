"""How a process of our own begins and ends. The library leaves a user's process as it is."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from contextlib import suppress

is_own_process = False  # whether nothing but one of our commands runs in it


def collect_rarely() -> None:
    """Looking for garbage takes a fifth of the time of importing torch and scikit-learn."""
    gc.set_threshold(50_000)


def run_and_leave(command: Callable[[], object]) -> object:
    """End without taking every module apart, which takes up to a second."""
    global is_own_process
    is_own_process = True
    collect_rarely()
    try:
        return command()
    except SystemExit as ending:
        if isinstance(ending.code, int):
            with suppress(OSError):  # Python's own ending knows what to do about a closed pipe
                sys.stdout.flush()
                atexit._run_exitfuncs()
                sys.stderr.flush()
                os._exit(ending.code)
        raise
