"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

ModelFile = Annotated[Path, Argument(metavar="MODEL.json", help="A model that `calibrate` wrote.", show_default=False)]
BookFiles = Annotated[
    list[str], Argument(metavar="BOOK", help="Order-book data: files, folders or globs.", show_default=False)
]
TradeFiles = Annotated[
    list[str] | None, Option("--trades", metavar="FILE", help="Trades, if they are not in the book's file. Repeatable.")
]
OrderFile = Annotated[
    str, Option("--orders", metavar="FILE", help="Orders: ts, side and price, with size and queue_ahead if wanted.")
]
TableOutput = Annotated[
    Path | None, Option("--output", "-o", metavar="FILE", help="Write every row to .parquet, .feather or .csv.")
]
Horizon = Annotated[float, Option(metavar="SECONDS", help="How long an order rests.")]
CancelRuleName = Annotated[
    str | None,
    Option(metavar="RULE", help="matched, power:N, pro_rata or behind. Default: exact if possible, else the model's."),
]
JsonFlag = Annotated[bool, Option("--json", help="Print JSON, for scripts.")]
PluginName = Annotated[str, Option(metavar="NAME", help="A name that `lob-eq plugins` lists.")]
NoAdapt = Annotated[bool, Option("--no-adapt", help="Freeze the model, which otherwise adapts to the market.")]
HoursFlag = Annotated[str | None, Option(metavar="10:00-15:00", help="Use only these times of day.")]
Method = Annotated[str, Option(metavar="flow|paper", help="Learn from the order flow, or follow the paper exactly.")]
Tick = Annotated[float | None, Option(metavar="PRICE", help="The tick size. Inferred from the prices by default.")]
Interval = Annotated[
    float | None, Option(metavar="SECONDS", help="The price sampling interval. Chosen from the data by default.")
]
Noise = Annotated[str, Option(metavar="shape|gaussian|histogram", help="The size distribution of noise trades.")]
Seed = Annotated[int, Option(metavar="N", help="The random seed.")]
Alpha = Annotated[
    float, Option(metavar="PRICE", help="Your forecast of the price's move over the horizon, beyond the fair value.")
]

# Of the user's own history.
OwnOrders = Annotated[
    list[str] | None,
    Option(metavar="FILE", help="Your orders: an export, or order_id, ts, side, price, size and ended. Repeatable."),
]
OwnFills = Annotated[
    list[str] | None,
    Option(metavar="FILE", help="Your fills: an export, or order_id, ts, price, size and perhaps fee. Repeatable."),
]
OrderColumns = Annotated[
    list[str] | None, Option("--order-column", metavar="OURS=THEIRS", help="Like --column, for the orders alone.")
]
FillColumns = Annotated[
    list[str] | None, Option("--fill-column", metavar="OURS=THEIRS", help="Like --column, for the fills alone.")
]

# Of a parent order.
ParentHorizon = Annotated[
    float | None,
    Option(metavar="SECONDS", help="The time allowed; 60 by default. With slices, only trading time counts."),
]
Slices = Annotated[int, Option(metavar="N", help="Trade in this many parts over the horizon.")]
Schedule = Annotated[
    str | None, Option(metavar="NAME", help="twap, vwap, optimal, or a weight for each slice, as in 3,2,1.")
]
Participation = Annotated[
    float | None, Option(metavar="SHARE", help="Trade at this share of the volume, such as 0.1, with no horizon.")
]
DailyVolume = Annotated[
    float | None, Option(metavar="N", help="The whole market's, if the model's data is of only some venues.")
]
Notional = Annotated[bool, Option("--notional", help="Sizes are amounts of money.")]
Multiplier = Annotated[float, Option(metavar="N", help="A contract's multiplier.")]
MakerFee = Annotated[float, Option(metavar="PRICE", help="In price units, per unit; a rebate is negative.")]
TakerFee = Annotated[float, Option(metavar="PRICE", help="In price units, per unit.")]
MakerBps = Annotated[float, Option(metavar="BPS", help="A further maker fee, in basis points.")]
TakerBps = Annotated[float, Option(metavar="BPS", help="A further taker fee, in basis points.")]
ImpactScale = Annotated[float, Option(metavar="N", help="Multiply the impact by this, as `audit` fits it.")]
RiskAversion = Annotated[float, Option(metavar="N", help="Minimise the cost plus this many standard deviations.")]


def if_given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}
