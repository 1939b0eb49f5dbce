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

_SHOWN = (
    "side",
    "size",
    "immediate_cost",
    "passive_cost",
    "managed_cost",
    "best_cost",
    "best_crossed_share",
    "best_level",
    "best_reprices",
    "status",
)


@with_read_options
def cost(
    model: options.ModelFile,
    book: Annotated[
        list[str] | None, Argument(metavar="BOOK", help="Use this book's last row, or its row at each order's ts.")
    ] = None,
    *,
    side: Annotated[str | None, Option(metavar="buy|sell", help="The order's side.")] = None,
    size: Annotated[float | None, Option(metavar="N", help="The order's size.")] = None,
    horizon: options.ParentHorizon = None,
    orders: Annotated[
        str | None, Option(metavar="FILE", help="A table of orders: side, size, and optionally horizon, alpha and ts.")
    ] = None,
    output: options.TableOutput = None,
    trades: options.TradeFiles = None,
    level: Annotated[int, Option(metavar="TICKS", help="How far behind the best price `passive` rests.")] = 0,
    slices: options.Slices = 1,
    schedule: options.Schedule = None,
    participation: options.Participation = None,
    daily_volume: options.DailyVolume = None,
    notional: options.Notional = False,
    multiplier: options.Multiplier = 1.0,
    maker_fee: options.MakerFee = 0.0,
    taker_fee: options.TakerFee = 0.0,
    maker_bps: options.MakerBps = 0.0,
    taker_bps: options.TakerBps = 0.0,
    alpha: options.Alpha = 0.0,
    risk_aversion: options.RiskAversion = 0.0,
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
    impact_scale: options.ImpactScale = 1.0,
    json: options.JsonFlag = False,
    read: ReadOptions,
) -> None:
    """Estimate the cost of crossing, of resting, and of managing an order: at once, or in slices."""
    check_output(output, model, book, trades, orders)
    terms: dict[str, Any] = {"book": book or None, "trades": trades, "level": level, "slices": slices, "price": price}
    terms |= {"maker_fee": maker_fee, "taker_fee": taker_fee, "risk_aversion": risk_aversion, **read}
    terms |= {"fill_model": fill_model, "value_estimator": value_estimator, "adapt": not no_adapt, "at": at}
    terms |= {"schedule": schedule, "participation": participation}
    terms |= {"daily_volume": daily_volume, "impact_scale": impact_scale}
    terms |= {"notional": notional, "multiplier": multiplier, "maker_bps": maker_bps, "taker_bps": taker_bps}
    terms |= options.if_given(horizon=horizon, alpha=alpha)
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
