"""Write docs/python.md from the docstrings. The source is read and not imported, so no host need be installed."""

import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

import griffe

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "python.md"
CORE, HOSTS = "lob_equilibrium_plugin", "lob_equilibrium_adapters"

# The core's names, by what they are for. The other modules give all that they export.
CORE_SECTIONS = {
    "Data and models": "read ReadOptions calibrate calibrate_universe load Model simulate",
    "Orders": "value_orders replay_orders Valuation Replay Fill Choice CancelRule",
    "Costs": "estimate_cost estimate_costs CostEstimate TacticCost",
    "Execution": "backtest_execution Backtest WorkingOrder",
    "Checks": "validate Validation audit Audit write_report",
    "Ticks": "tick_change tick_sweep TickChange MarketOnTick forecast_spread recommend_tick SpreadForecast "
    "mifid_band mifid_tick us_tick tokyo_tick",
    "Plugins": "Plugins hookimpl RestingOrders FillModel Fills ValueEstimator Values TickAnalyzer Estimators "
    "Adapter Source",
    "Errors": "LobError ParameterError DataError ModelFileError PluginError MissingExtraError LobWarning",
}
MODULES = {
    "Hooks": f"{CORE}.hookspecs",
    "Figures": f"{CORE}.report",
    "NautilusTrader": f"{HOSTS}.nautilus",
    "hftbacktest": f"{HOSTS}.hftbacktest",
}
HEAD = """<!-- Written from the docstrings by `make docs`. Edit those, and not this page. -->

# Python reference

`help()` shows the same. Names are those of `import lob_equilibrium_plugin as lob`, unless a section gives another
module. The examples run where `lob-eq simulate -o market` has written a simulated market, and `model` is the one
that the example of [`calibrate`](#calibrate) makes."""


def sections() -> dict[str, list[griffe.Alias]]:
    loader = griffe.GriffeLoader(search_paths=[ROOT, ROOT / "adapters"], docstring_parser="numpy")
    core, _ = loader.load(CORE), loader.load(HOSTS)
    found = {title: [core[name] for name in names.split()] for title, names in CORE_SECTIONS.items()}
    for title, path in MODULES.items():
        module = loader.modules_collection[path]
        names = module.exports or [name for name in module.members if name.startswith("lobeq_")]
        found[title] = [module[name] for name in names]
    return found


def described_members(owner: griffe.Alias) -> list[griffe.Alias]:
    """Return a class's properties and methods. One with no docstring is private."""
    members = {**owner.inherited_members, **owner.members} if owner.is_class else {}
    public = (member for name, member in members.items() if not name.startswith("_") or name == "__call__")
    return [member for member in public if member.docstring]


def parameters_of(thing: griffe.Alias) -> list[griffe.Parameter]:
    """A class has parameters only if users make it, which its docstring shows by describing them."""
    is_called = thing.is_function or (thing.is_class and "Parameters\n---" in thing.docstring.value)
    return [each for each in thing.parameters if each.name not in ("self", "cls")] if is_called else []


def signature(thing: griffe.Alias, name: str) -> str:
    words = []
    for parameter in parameters_of(thing):
        if parameter.kind is griffe.ParameterKind.keyword_only and "*" not in words:
            words.append("*")
        if parameter.kind is griffe.ParameterKind.var_keyword:
            words.append(f"**{parameter.name}")
        else:
            default = re.sub("DEFAULT|_UNCHOSEN", "'equilibrium'", str(parameter.default))
            words.append(parameter.name if parameter.required else f"{parameter.name}={default}")
    return textwrap.fill(f"{name}({', '.join(words)})", 100, subsequent_indent="    ")


def one_line(text: str) -> str:
    return " ".join(text.split())


def table(header: str, entries: list[griffe.DocstringParameter]) -> str:
    """Names that share a description share a row."""
    names: dict[str, list[str]] = {}
    for entry in entries:
        names.setdefault(one_line(entry.description), []).extend(entry.name.split(", "))
    rows = (f"| {', '.join(f'`{name}`' for name in each)} | {meaning} |" for meaning, each in names.items())
    return "\n".join([f"| {header} | Meaning |", "|---|---|", *rows])


def blocks(docstring: griffe.Docstring) -> Iterator[str]:
    for section in docstring.parse(warnings=False):
        kind = section.kind.value
        if kind == "text":
            yield section.value
        elif kind in ("parameters", "attributes"):
            yield table("Argument" if kind == "parameters" else "Field", section.value)
        elif kind == "examples":
            yield from (f"```pycon\n{code}\n```" for _, code in section.value)
        else:
            outcomes = (f"`{each.annotation}`: {one_line(each.description)}" for each in section.value)
            yield " ".join([f"**{kind.title()}**", *outcomes])


def entry(thing: griffe.Alias, name: str, level: int) -> Iterator[str]:
    yield f"{'#' * level} {name}"
    if thing.is_function or parameters_of(thing):
        yield f"```text\n{signature(thing, name.split()[-1])}\n```"
    yield from blocks(thing.docstring)
    members = described_members(thing)
    if properties := [member for member in members if member.is_attribute]:
        described = [griffe.DocstringParameter(each.name, description=each.docstring.value) for each in properties]
        yield table("Property", described)
    for method in members:
        if method.is_function:
            yield from entry(
                method, f"Calling a {name}" if method.name == "__call__" else f"{name}.{method.name}", level + 1
            )


def page() -> str:
    found, parts = sections(), [HEAD]
    parts.append("\n".join(f"- [{title}](#{title.lower().replace(' ', '-')})" for title in found))
    for title, things in found.items():
        parts += [f"## {title}", *([f"These are in `{MODULES[title]}`."] if title in MODULES else [])]
        for thing in things:
            parts += entry(thing, thing.name, 3)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
