"""Run some code in a new process, on this source and on a release from git's history."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def sources(release: str, folder: Path) -> dict[str, Path]:
    """Unpack the release within the folder, and return our source and then its own."""
    archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")
    found = {"ours": ROOT, "theirs": folder / "release"}
    for source in found.values():  # as an installer does
        for package in ("lob_equilibrium_plugin", "hooks", "adapters"):
            compileall.compile_dir(source / package, quiet=1)
    return found


def run(code: str, source: Path, compiled: Path, files: list[Path]) -> str:
    """Return what the code prints. Its kernels are cached in `compiled`."""
    path = os.pathsep.join(str(source / folder) for folder in ("", "hooks", "adapters"))
    environment = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(compiled)}
    words = [sys.executable, "-P", "-W", "ignore", "-c", code, *files]
    return subprocess.check_output(words, env=environment, text=True)
