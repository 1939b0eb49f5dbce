"""The commands, in the order in which the help lists them."""

from collections import Counter
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from lob_equilibrium_plugin.cli import (
    audit,
    backtest,
    compile,
    cost,
    demo,
    inspect,
    models,
    orders,
    report,
    tick,
    universe,
    validate,
)
from lob_equilibrium_plugin.errors import warn

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


class _Command(TyperCommand):
    """If a flag is given twice, the last value is used, as usual, but with a warning."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter(given).items():
            if count > 1 and not flag.multiple and (flag.secondary_opts or not getattr(flag, "is_flag", False)):
                warn(f"{'/'.join([flag.opts[0], *flag.secondary_opts])} is repeated, so only the last is used.")
        return super().parse_args(ctx, args)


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
    inspect.inspect,
    models.calibrate,
    models.show,
    validate.validate,
    orders.value,
    orders.replay,
    audit.audit,
    cost.cost,
    backtest.backtest,
    tick.tick,
    report.report,
    universe.universe,
    models.simulate,
    models.plugins,
    compile.compile,
):
    app.command(cls=_Command)(command)
