"""Fill times from levels and trades, ours and the hosts', against the truth from order-by-order data.

    python benchmarks/accuracy/host_fills.py MARKETS...

Only markets with order events count, as the orders join the back of the best queue. Needs both extras.
"""

import sys
import warnings
from pathlib import Path

import nautilus_trader
import numpy as np
import pandas as pd

import lob_equilibrium_plugin as lob
from lob_equilibrium_adapters import nautilus
from lob_equilibrium_adapters.hftbacktest import QueueModel, closest_queue_model, to_events
from lob_equilibrium_adapters.hftbacktest.queue_models import WATCH, host_waits

sys.path.extend(str(Path(__file__).parents[2] / folder) for folder in ("benchmarks", "examples"))
import nautilus_backtest as nt
from example_market import decimals

from hosts import level_deltas
from markets import Market, markets_in, show

SECOND = 10**9
QUEUE_MODELS = [
    QueueModel("risk_adverse_queue_model"),
    *(QueueModel(f"power_prob_queue_model{form}", n) for form in ("", 2, 3) for n in (2.0, 3.0)),
    QueueModel("power_prob_queue_model", 1.0),
    *(QueueModel(f"log_prob_queue_model{form}") for form in ("", 2)),
]


class Prober(nt.Strategy):
    """Places each probe at its timestamp, and cancels it after the watch."""

    def prepare(self, instrument: object, probes: pd.DataFrame) -> "Prober":
        self.instrument, self.probes, self.rows = instrument, probes, {}
        self.waits = np.full(len(probes), float(WATCH))
        return self

    def on_start(self) -> None:
        for row, probe in enumerate(self.probes.itertuples()):
            # A nanosecond late, so that the data at its own timestamp comes first.
            self.clock.set_time_alert_ns(f"place {row}", probe.ts.value + 1, lambda _, at=(row, probe): self.place(*at))

    def place(self, row: int, probe: object) -> None:
        side = nt.OrderSide.BUY if probe.side == "buy" else nt.OrderSide.SELL
        terms = self.instrument.size_increment, self.instrument.make_price(probe.price)
        order = self.order_factory.limit(self.instrument.id, side, *terms)
        self.rows[order.client_order_id] = row, probe.ts.value
        self.submit_order(order)
        self.clock.set_time_alert_ns(f"cancel {row}", probe.ts.value + WATCH * SECOND, lambda _: self.withdraw(order))

    def withdraw(self, order: object) -> None:
        if self.cache.order(order.client_order_id).is_open:
            self.cancel_order(order.client_order_id if nt.IS_V2 else order)

    def on_order_filled(self, fill: object) -> None:
        row, placed = self.rows[fill.client_order_id]
        self.waits[row] = (fill.ts_event - placed) / SECOND


def size_decimals(trades: pd.DataFrame) -> int:
    """A host needs a size, so a probe is one lot. That must be tiny, or the probes would take fills from each other."""
    return decimals([0.001, *trades["size"]])


def nautilus_waits(
    model: lob.Model, events: np.ndarray, book: pd.DataFrame, trades: pd.DataFrame, probes: pd.DataFrame
) -> dict:
    instrument = nt.new_instrument(model.tick, decimals([model.tick, *trades.price]), size_decimals(trades))
    prints, _ = nautilus.to_data(instrument, book, trades)
    feeds, name = (prints, level_deltas(instrument, events)), nautilus_trader.__version__

    def run(ours: bool = False, **options: bool) -> np.ndarray:
        engine, prober = nt.new_engine(), Prober().prepare(instrument, probes)
        if ours:
            nautilus.attach(engine, {instrument.id: model}, fill_orders=True, **nt.VENUE)
        else:
            engine.add_venue(instrument.id.venue, **nt.VENUE, **options)
        engine.add_instrument(instrument)
        for feed in feeds:
            engine.add_data(feed)
        engine.add_strategy(prober)
        engine.run()
        engine.dispose()
        return prober.waits

    return {
        f"Nautilus {name}": run(),
        f"Nautilus {name}, `queue_position`": run(queue_position=True),
        f"Nautilus {name}, our `fill_orders`": run(ours=True),
    }


def errors(market: Market) -> dict[str, float]:
    book, trades, probes = market.book, market.trades, market.probes
    probes = probes[(probes.position == "back") & (probes.level == 0)].sort_values("ts")
    if probes.empty:
        return {}
    model, past = market.model, market.first_half
    later = book[len(past[0]) - 1 :], trades[trades.ts > market.cut]
    ours = lob.replay_orders(model, later[0], probes[["ts", "side", "price"]], later[1], WATCH)
    waits = {"Ours, from levels": ours["wait"].to_numpy()}

    events = to_events(*later, tick=model.tick)
    orders = probes.ts.astype("int64").to_numpy(), np.where(probes.side == "buy", 1, -1), probes.price.to_numpy()
    closest = closest_queue_model(model, *past)
    print(
        f"{market.name}: {len(probes)} probes; our rule is {model.cancel_rule}, closest to {closest}", file=sys.stderr
    )
    queue_models = {f"`{each}`": each for each in QUEUE_MODELS} | {"as `closest_queue_model` chose": closest}
    lot = 10.0 ** -size_decimals(later[1])
    for name, queue_model in queue_models.items():
        waits[f"hftbacktest {name}"] = host_waits(queue_model, events, model.tick, lot, *orders)
    waits |= nautilus_waits(model, events, *later, probes)
    truth = probes.wait.fillna(WATCH).to_numpy()
    return {name: float(np.abs(np.fmin(wait, WATCH) - truth).mean()) for name, wait in waits.items()}


def main(markets: list[Market]) -> None:
    with warnings.catch_warnings(action="ignore"):  # the host's use of pandas
        table = pd.DataFrame({market.name: row for market in markets if (row := errors(market))})
    if table.empty:
        sys.exit("No market has order events, from which the true fill times come.")
    show("Mean error of the fill time, in seconds", table.assign(Mean=table.mean(axis=1)), 3)


if __name__ == "__main__":
    main(markets_in(sys.argv[1:], __doc__))
