"""The command that estimates what orders will cost."""

import warnings
from typing import Annotated, Any

from typer import Argument, Option

import lob_equilibrium_plugin as lob
from lob_equilibrium_plugin.cli import options
from lob_equilibrium_plugin.cli.output import check_output, emit_table, print_json, print_summary
from lob_equilibrium_plugin.cli.reading import with_read_options
from lob_equilibrium_plugin.data.options import ReadOptions
from lob_equilibrium_plugin.errors import LobWarning, ParameterError

_SHOWN = ("side", "size", "immediate_cost", "passive_cost", "best_cost", "best_crossed_share", "best_level", "status")


@with_read_options
def cost(
    model: options.ModelFile,
    book: Annotated[
        list[str] | None, Argument(metavar="BOOK", help="Use this book's last row, or its row at each order's ts.")
    ] = None,
    *,
    side: Annotated[str | None, Option(metavar="buy|sell", help="The order's side.")] = None,
    size: Annotated[float | None, Option(metavar="N", help="The order's size.")] = None,
    horizon: Annotated[
        float | None,
        Option(metavar="SECONDS", help="The time allowed; 60 by default. With slices, only trading time counts."),
    ] = None,
    orders: Annotated[
        str | None, Option(metavar="FILE", help="A table of orders: side, size, and optionally horizon and ts.")
    ] = None,
    output: options.TableOutput = None,
    trades: options.TradeFiles = None,
    level: Annotated[int, Option(metavar="TICKS", help="How far behind the best price `passive` rests.")] = 0,
    slices: Annotated[int, Option(metavar="N", help="Trade in this many parts over the horizon.")] = 1,
    schedule: Annotated[
        str | None, Option(metavar="NAME", help="twap, vwap, optimal, or a weight for each slice, as in 3,2,1.")
    ] = None,
    participation: Annotated[
        float | None, Option(metavar="SHARE", help="Trade at this share of the volume, such as 0.1, with no horizon.")
    ] = None,
    daily_volume: Annotated[
        float | None, Option(metavar="N", help="The whole market's, if the model's data is of only some venues.")
    ] = None,
    notional: Annotated[bool, Option("--notional", help="Sizes are amounts of money.")] = False,
    multiplier: Annotated[float, Option(metavar="N", help="A contract's multiplier.")] = 1.0,
    maker_fee: Annotated[float, Option(metavar="PRICE", help="In price units, per unit; a rebate is negative.")] = 0.0,
    taker_fee: Annotated[float, Option(metavar="PRICE", help="In price units, per unit.")] = 0.0,
    maker_bps: Annotated[float, Option(metavar="BPS", help="A further maker fee, in basis points.")] = 0.0,
    taker_bps: Annotated[float, Option(metavar="BPS", help="A further taker fee, in basis points.")] = 0.0,
    risk_aversion: Annotated[
        float, Option(metavar="N", help="`best` minimises the cost plus this many standard deviations.")
    ] = 0.0,
    price: Annotated[
        float | None, Option("--price", metavar="PRICE", help="For basis points and --notional, with no book.")
    ] = None,
    at: Annotated[
        str | None,
        Option("--at", metavar="HH:MM", help="With no book: the time of day, in the calibration data's zone."),
    ] = None,
    fill_model: options.PluginName = "equilibrium",
    value_estimator: options.PluginName = "equilibrium",
    no_adapt: options.NoAdapt = False,
    json: options.JsonFlag = False,
    read: ReadOptions,
) -> None:
    """Estimate the cost of crossing, of resting, and of the best mix: at once, or worked in slices."""
    check_output(output, model, book, trades, orders)
    terms: dict[str, Any] = {"book": book or None, "trades": trades, "level": level, "slices": slices, "price": price}
    terms |= {"maker_fee": maker_fee, "taker_fee": taker_fee, "risk_aversion": risk_aversion, **read}
    terms |= {"fill_model": fill_model, "value_estimator": value_estimator, "adapt": not no_adapt, "at": at}
    terms |= {"schedule": _schedule(schedule), "participation": participation, "daily_volume": daily_volume}
    terms |= {"notional": notional, "multiplier": multiplier, "maker_bps": maker_bps, "taker_bps": taker_bps}
    terms |= {} if horizon is None else {"horizon": horizon}
    if orders is not None and side is None and size is None:
        table = lob.estimate_costs(lob.load(model), orders, **terms)
        emit_table(table, output, json, "Cost per unit against the mid", _SHOWN, read.get("columns"))
        return
    if side is None or size is None or orders is not None or output is not None:
        raise ParameterError("Give --side and --size for one order, or --orders (and -o, to save it) for a table.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LobWarning)  # the summary lists them
        estimate = lob.estimate_cost(lob.load(model), side, size, **terms)
    if json:
        print_json(estimate.to_dict())
    else:
        print_summary(estimate.summary())


def _schedule(text: str | None) -> str | list[float] | None:
    try:
        return None if text is None else [float(weight) for weight in text.split(",")]
    except ValueError:
        return text  # a name, which `estimate_cost` checks
