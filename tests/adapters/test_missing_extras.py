"""Without a host installed, the core works and the adapter names its extra."""

import subprocess
import sys

import pytest

PROGRAM = """
import sys
sys.modules["nautilus_trader"] = sys.modules["hftbacktest"] = None  # as if neither were installed
import lob_equilibrium_plugin as lob
print(lob.Replay.__name__)
try:
    import lob_equilibrium_adapters.{extra}
except lob.MissingExtraError as error:
    print(error)
"""


@pytest.mark.parametrize("extra", ["nautilus", "hftbacktest"])
def test_the_error_names_the_extra(extra):
    command = [sys.executable, "-c", PROGRAM.format(extra=extra)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.startswith("Replay")
    assert f"pip install '.[{extra}]'" in printed
