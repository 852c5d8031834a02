"""The name of this machine's processor."""

import platform
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def processor_name() -> str:
    with suppress(OSError, StopIteration):  # on Linux, ``platform`` gives only the architecture
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        return next(line for line in lines if "model name" in line).partition(": ")[2]
    return platform.processor() or platform.machine()
