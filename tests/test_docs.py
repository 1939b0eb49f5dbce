"""Run the Python in the README and the docs. A text block straight after one is what it must print."""

import re
from importlib.util import find_spec

import pyarrow.parquet as pq
import pytest

from support import ROOT, saved_flow_model, simulated

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.S)
HOSTS = ("nautilus_trader", "hftbacktest")


@pytest.mark.filterwarnings("ignore::lob_equilibrium_plugin.errors.LobWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_the_code_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, table in simulated()._asdict().items():
        pq.write_table(table, f"{name}.parquet")
    saved_flow_model().save("model.json")
    namespace = {"__name__": "docs"}
    for code, shown in BLOCK.findall(page.read_text()):
        if any(host in code and find_spec(host) is None for host in HOSTS):
            continue
        exec(compile(code, page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        assert not shown or printed == shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
