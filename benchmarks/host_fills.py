"""Fill times from levels and trades, ours and the hosts', against the truth from order-by-order data.

    python benchmarks/host_fills.py MARKET_FOLDER...

A folder holds book.parquet, trades.parquet and probes.parquet, whose `wait` is the true time to a fill of a weightless
order. Folders without probes at the back of the best queue are passed over. Needs both extras.
"""

import argparse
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

sys.path.append(str(Path(__file__).parents[1] / "examples"))
import nautilus_backtest as nt
from example_market import decimals

from adapters import level_deltas

MARKETS = Path(__file__).parents[2] / "shared" / "data" / "markets"
SECOND = 10**9
LOT = 0.001  # a probe's size in a host, which needs one
QUEUE_MODELS = [
    QueueModel("risk_adverse_queue_model"),
    *(QueueModel(f"power_prob_queue_model{form}", n) for form in ("", 2, 3) for n in (2.0, 3.0)),
    QueueModel("power_prob_queue_model", 1.0),
    *(QueueModel(f"log_prob_queue_model{form}") for form in ("", 2)),
]


class Prober(nt.Strategy):
    """Places each probe at its stamp, and cancels it after the watch."""

    def prepare(self, instrument: object, probes: pd.DataFrame) -> "Prober":
        self.instrument, self.probes, self.rows = instrument, probes, {}
        self.waits = np.full(len(probes), float(WATCH))
        return self

    def on_start(self) -> None:
        for row, probe in enumerate(self.probes.itertuples()):
            # A nanosecond late, so that the data at its own stamp comes first.
            self.clock.set_time_alert_ns(f"place {row}", probe.ts.value + 1, lambda _, at=(row, probe): self.place(*at))

    def place(self, row: int, probe: object) -> None:
        side = nt.OrderSide.BUY if probe.side == "buy" else nt.OrderSide.SELL
        terms = self.instrument.make_qty(LOT), self.instrument.make_price(probe.price)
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


def nautilus_waits(model: lob.Model, events: np.ndarray, trades: pd.DataFrame, probes: pd.DataFrame) -> dict:
    instrument = nt.new_instrument(model.tick, decimals([model.tick, *trades.price]), decimals(LOT))
    feeds, name = (nt.trade_ticks(instrument, trades), level_deltas(instrument, events)), nautilus_trader.__version__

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


def errors(folder: Path) -> dict[str, float]:
    book, trades, probes = (pd.read_parquet(folder / f"{name}.parquet") for name in ("book", "trades", "probes"))
    cut = probes.ts.sort_values().iloc[len(probes) // 2]
    probes = probes[(probes.ts > cut) & (probes.position == "back") & (probes.level == 0)].sort_values("ts")
    if probes.empty:
        return {}
    past = book[book.ts <= cut], trades[trades.ts <= cut]
    model, later = lob.calibrate(*past), (book[len(past[0]) - 1 :], trades[trades.ts > cut])
    ours = lob.replay_orders(model, later[0], probes[["ts", "side", "price"]], later[1], WATCH)
    waits = {"Ours, from levels": ours["wait"].to_numpy()}

    events = to_events(*later, tick=model.tick)
    orders = probes.ts.astype("int64").to_numpy(), np.where(probes.side == "buy", 1, -1), probes.price.to_numpy()
    closest = closest_queue_model(model, *past)
    print(
        f"{folder.name}: {len(probes)} probes; our rule is {model.cancel_rule}, closest to {closest}", file=sys.stderr
    )
    queue_models = {f"`{each}`": each for each in QUEUE_MODELS} | {"as `closest_queue_model` chose": closest}
    for name, queue_model in queue_models.items():
        waits[f"hftbacktest {name}"] = host_waits(queue_model, events, model.tick, LOT, *orders)
    waits |= nautilus_waits(model, events, later[1], probes)
    truth = probes.wait.fillna(WATCH).to_numpy()
    return {name: float(np.abs(np.fmin(wait, WATCH) - truth).mean()) for name, wait in waits.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("markets", nargs="*", type=Path, default=sorted(MARKETS.glob("*/")))
    with warnings.catch_warnings(action="ignore"):
        found = {folder.name: row for folder in parser.parse_args().markets if (row := errors(folder))}
    if not found:
        parser.error("no market has probes at the back of the best queue")
    table = pd.DataFrame(found)
    table["Mean"] = table.mean(axis=1)
    print("| Mean error of the fill time, s |", " | ".join(table.columns), "|")
    print("|---|" + "---:|" * len(table.columns))
    for name, row in table.iterrows():
        print(f"| {name} |", " | ".join(f"{error:.3f}" for error in row), "|")


if __name__ == "__main__":
    main()
