"""numba compiles on one core. A second process can fill the cache with what this one will want later."""

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any


@cache
def compile_elsewhere(module: str, kernel: Any) -> None:
    """Run a module in the background, unless this kernel of its is in the cache. It is stopped when we exit.

    Nothing waits for it: whatever is not ready in time is compiled here, as it would be anyway.
    """
    is_python = Path(sys.executable or "").name.lower().startswith("python")  # and not a program that embeds it
    if not (is_python and _is_wanted(kernel)):
        return
    # OpenBLAS's threads spin when it loads, on the cores that are compiling.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    nowhere = subprocess.DEVNULL
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", module], env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere
        )
        atexit.register(_stop, process)


def _is_wanted(kernel: Any) -> bool:
    if not hasattr(kernel, "stats") or kernel.stats.cache_path is None:  # nothing could be handed over
        return False
    return not any(Path(kernel.stats.cache_path).glob(f"*.{kernel.py_func.__qualname__}-*.nbc"))


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.kill()  # numba puts each file in place whole
    process.wait()
