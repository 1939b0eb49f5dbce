"""Array types, and the decorators that compile the loops over them."""

import hashlib
import sys
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any  # one element of Records; its fields are known to numba, not to mypy

F = TypeVar("F", bound=Callable[..., Any])


def joined(parts: Sequence[Records]) -> Records:
    """Concatenate records of one type as plain bytes; NumPy would copy them field by field, many times slower."""
    return np.concatenate([part.view(f"V{part.itemsize}") for part in parts]).view(parts[0].dtype)


@cache
def _digest(package: str) -> str:
    """Return a hash of every source file of a top-level package."""
    digest = hashlib.blake2b(digest_size=8)
    for folder in getattr(sys.modules[package], "__path__", ()):
        for path in sorted(Path(folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _compile(function: F, **options: Any) -> F:
    package = function.__module__.partition(".")[0]
    # numba's cache notices a change to a function's own file, but not to the kernels that it calls, and would go on
    # giving their old answers. It files code under its name, so the name is made to carry the state of them all.
    function.__qualname__ += "".join(f"_{_digest(name)}" for name in sorted({__package__, package}))
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        return cast(F, numba.njit(**options)(function))


def compiled(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return _compile(function)


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, so that numba need not count references to its arrays."""
    return _compile(function, _nrt=False)


def inlined(function: F) -> F:
    """Compile a small step into the kernels that call it. Python must not call it, except through `py_func`."""
    options = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(forceinline=True, **options)(function))
