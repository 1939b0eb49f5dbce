"""The cache of compiled code, and what we borrow from numba."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import lob_equilibrium_plugin as lob
from lob_equilibrium_plugin.replay.state import BLANK, PinnedReplay
from support import ROOT


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    """Files stand where numba's cache folders would go, which stops even root from making them."""
    package = tmp_path / "lob_equilibrium_plugin"
    shutil.copytree(ROOT / package.name, package, ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in (package / "equilibrium" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    home = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    code = (
        "import lob_equilibrium_plugin.equilibrium.price_moves as m; print(m.reference_price(9, 10, 1, 1), m.__file__)"
    )
    environment = os.environ | home | {"NUMBA_CACHE_DIR": ""}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True)
    assert printed.split() == ["10.0", str(package / "equilibrium" / "price_moves.py")]


def test_a_change_to_a_kernel_reaches_its_cached_callers(tmp_path):
    package = tmp_path / "lob_equilibrium_plugin"
    shutil.copytree(ROOT / package.name, package, ignore=shutil.ignore_patterns("__pycache__"))
    header = "from lob_equilibrium_plugin.compiled import kernel\n"
    caller = "from .deeper.callee import answer\n@kernel\ndef ask():\n    return answer()\n"
    (package / "equilibrium" / "caller.py").write_text(header + caller)
    (package / "equilibrium" / "deeper").mkdir()
    for answer in ("1", "2"):
        (package / "equilibrium" / "deeper" / "callee.py").write_text(
            f"{header}@kernel\ndef answer():\n    return {answer}\n"
        )
        code = "from lob_equilibrium_plugin.equilibrium.caller import ask; print(ask())"
        assert subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True).strip() == answer


def test_a_numba_without_the_private_options_is_refused_at_import():
    code = "import numba; numba.core.cpu.CPUTargetOptions = object; import lob_equilibrium_plugin.compiled"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "lacks the option _nrt" in run.stderr


def test_arrays_of_another_layout_are_not_pinned():
    with pytest.raises(lob.LobError, match="another layout"):
        PinnedReplay(BLANK._replace(levels=np.zeros((2, 2, 1, 1), np.float32)))
