"""The commands, in the order in which the help lists them."""

from typing import Annotated

import typer

from lob_equilibrium_plugin.cli import cost, demo, models, orders, report, tick, universe, validate

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("lob-equilibrium-plugin"))
        raise typer.Exit


@app.callback()
def _main(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Calibrate an equilibrium model of a limit order book, and ask it about your orders. Start with `demo`."""


for command in (
    demo.demo,
    models.calibrate,
    models.show,
    validate.validate,
    orders.value,
    orders.replay,
    cost.cost,
    tick.tick,
    report.report,
    universe.universe,
    models.simulate,
    models.plugins,
):
    app.command()(command)
