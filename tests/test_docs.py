"""Run the Python in the README and the docs, and the tutorial's commands too.

A text block straight after one is what it must print, with "..." for lines that are left out.
"""

import re
from doctest import ELLIPSIS, OutputChecker
from importlib.util import find_spec

import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

from lob_equilibrium_plugin.cli.app import app
from support import ROOT, saved_flow_model, simulated

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
BLOCK = re.compile(r"```(python|sh)\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.S)
HOSTS = ("nautilus_trader", "hftbacktest")


def run_blocks(page, capsys, with_commands=False):
    namespace = {"__name__": "docs"}
    for language, code, shown in BLOCK.findall(page.read_text()):
        if any(host in code and find_spec(host) is None for host in HOSTS):
            continue
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
        elif with_commands:
            result = CliRunner().invoke(app, code.split()[1:])
            assert result.exit_code == 0, result.output
            printed = result.stdout
        else:
            continue
        assert not shown or OutputChecker().check_output(shown, printed, ELLIPSIS), printed


@pytest.mark.filterwarnings("ignore::lob_equilibrium_plugin.errors.LobWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text() and page != TUTORIAL], ids=lambda page: page.name
)
def test_the_code_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, table in simulated()._asdict().items():
        pq.write_table(table, f"{name}.parquet")
    saved_flow_model().save("model.json")
    run_blocks(page, capsys)


@pytest.mark.filterwarnings("error::lob_equilibrium_plugin.errors.LobWarning")
def test_the_tutorial_runs_from_nothing_and_draws_its_figures(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_blocks(TUTORIAL, capsys, with_commands=True)
    drawn, shipped = (sorted(folder.glob("*.png")) for folder in (tmp_path, ROOT / "docs" / "figures"))
    assert [figure.name for figure in drawn] == [figure.name for figure in shipped]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
