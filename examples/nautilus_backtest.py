"""Quote both sides in NautilusTrader with and without `decide`, and then work some parent orders.

On a book update, at most ten times a second, the plain strategy keeps an order at each best price. The valued one
quotes what `decide` advises. The parent orders go to our execution algorithm, which pegs them or follows the model.
All are filled from their tracked queues, where the host allows it.
"""

from decimal import Decimal
from functools import partial

import nautilus_trader
from example_market import decimals, from_command_line, report

from lob_equilibrium_adapters.nautilus import QueueExecAlgorithm, attach, to_data

IS_V2 = nautilus_trader.__version__.startswith("2.")
CAN_FILL = IS_V2 or int(nautilus_trader.__version__.split(".")[1]) >= 231
if IS_V2:
    from nautilus_trader import model as nt
    from nautilus_trader.backtest import BacktestEngine, BacktestEngineConfig
    from nautilus_trader.common import LoggerConfig, LogLevel
    from nautilus_trader.execution import MakerTakerFeeModel
    from nautilus_trader.model import AccountType, BookType, CurrencyPair, ExecAlgorithmId, OmsType, OrderSide
    from nautilus_trader.trading import Strategy

    LOGGING, FEES = LoggerConfig(stdout_level=LogLevel.ERROR), {"fee_model": MakerTakerFeeModel(Decimal(0), Decimal(0))}
else:
    from nautilus_trader import model as nt
    from nautilus_trader.backtest.engine import BacktestEngine, BacktestEngineConfig
    from nautilus_trader.config import LoggingConfig
    from nautilus_trader.model.enums import AccountType, BookType, OmsType, OrderSide
    from nautilus_trader.model.identifiers import ExecAlgorithmId
    from nautilus_trader.model.instruments import CurrencyPair
    from nautilus_trader.trading.strategy import Strategy

    LOGGING, FEES = LoggingConfig(log_level="ERROR"), {}

STEP, BETWEEN_PARENTS = 100_000_000, 30_000_000_000
VENUE = FEES | {
    "oms_type": OmsType.NETTING,
    "account_type": AccountType.MARGIN,
    "starting_balances": [nt.Money.from_str("1000000000 USD")],
    "book_type": BookType.L2_MBP,
}


class Watcher(Strategy):
    def on_start(self):
        (self.subscribe_book_depth if IS_V2 else self.subscribe_order_book_depth)(self.instrument.id, BookType.L2_MBP)

    def on_order_book_depth(self, depth):  # its name on 1.x
        self.on_book_depth(depth)


class Quoter(Watcher):
    def prepare(self, tracker, instrument, size, valued):
        self.tracker, self.instrument, self.size, self.valued = tracker, instrument, size, valued
        self.resting, self.placed, self.fills, self.due = {}, 0, [], 0
        return self

    def on_book_depth(self, depth):
        if depth.ts_init >= self.due:
            self.due = depth.ts_init + STEP
            self.quote("buy", OrderSide.BUY, depth.bids[0].price)
            self.quote("sell", OrderSide.SELL, depth.asks[0].price)

    def quote(self, word, side, best):
        order = self.resting.get(word)
        order = order if order is not None and self.tracker.value(order) else None
        wanted = self.advised(word, order) if self.valued else best
        if order is not None:
            if wanted is not None and wanted == order.price:
                return
            self.cancel_order(order.client_order_id if IS_V2 else order)
        self.resting[word] = None
        if wanted is not None:
            quantity = self.instrument.make_qty(self.size)
            self.resting[word] = self.order_factory.limit(self.instrument.id, side, quantity, wanted, post_only=True)
            self.submit_order(self.resting[word])
            self.placed += 1

    def advised(self, word, order):
        """Return the price at which to quote, or None. This strategy never crosses."""
        order_id = None if order is None else order.client_order_id.value
        choice = self.tracker.replay(self.instrument.id).decide(word, self.size, order_id)
        return self.instrument.make_price(choice.price) if choice.action == "rest" else None

    def on_order_filled(self, fill):
        sign = 1 if fill.order_side == OrderSide.BUY else -1
        self.fills.append((fill.ts_event, sign, fill.last_px.as_double(), fill.last_qty.as_double()))


class Investor(Watcher):
    """Buys and sells in turn, and leaves it to the execution algorithm how."""

    def prepare(self, instrument, size):
        self.instrument, self.size, self.due = instrument, size, 0
        self.arrival_prices, self.paid, self.volume = {}, 0.0, 0.0
        return self

    def on_book_depth(self, depth):
        if depth.ts_init >= self.due:
            self.due, side = (
                depth.ts_init + BETWEEN_PARENTS,
                (OrderSide.BUY, OrderSide.SELL)[len(self.arrival_prices) % 2],
            )
            routing = {"exec_algorithm_id": ExecAlgorithmId("LOB"), "exec_algorithm_params": {"horizon": "30"}}
            order = self.order_factory.market(self.instrument.id, side, self.instrument.make_qty(self.size), **routing)
            self.arrival_prices[order.client_order_id] = (float(depth.bids[0].price) + float(depth.asks[0].price)) / 2
            self.submit_order(order)

    def on_order_filled(self, fill):
        arrival_price = self.arrival_prices[self.cache.order(fill.client_order_id).exec_spawn_id]
        sign, quantity = 1 if fill.order_side == OrderSide.BUY else -1, fill.last_qty.as_double()
        self.paid += sign * (fill.last_px.as_double() - arrival_price) * quantity
        self.volume += quantity


def new_engine():
    return BacktestEngine(BacktestEngineConfig(logging=LOGGING, run_analysis=False))


def new_instrument(tick, price_places, size_places):
    """A currency pair, as that kind of instrument allows any precision."""
    name, currencies = nt.InstrumentId.from_str("DEMO.SIM"), map(nt.Currency.from_str, ("EUR", "USD"))
    steps = nt.Price(tick, price_places), nt.Quantity(10**-size_places, size_places)
    return CurrencyPair(name, name.symbol, *currencies, price_places, size_places, *steps, 0, 0)


def run(model, instrument, feeds, make_strategy, algorithm=None):
    engine = new_engine()
    tracker = attach(engine, {instrument.id: model}, fill_orders=CAN_FILL, **VENUE)
    engine.add_instrument(instrument)
    for feed in feeds:
        engine.add_data(feed)
    if algorithm:
        engine.add_exec_algorithm(algorithm)
    engine.add_strategy(strategy := make_strategy(tracker))
    engine.run()
    engine.dispose()
    return strategy


def main():
    market = from_command_line(__doc__)
    price_places = decimals([market.model.tick, *market.trades.price])
    size_places = max(decimals(market.book.filter(like="size")), decimals(market.trades["size"]))
    instrument = new_instrument(market.model.tick, price_places, size_places)
    backtest = partial(run, market.model, instrument, to_data(instrument, market.book, market.trades))
    if not CAN_FILL:
        print("This Nautilus is older than 1.231, so the fills are its own.")

    results = {}
    for name in ("plain", "valued"):
        quoter = backtest(partial(Quoter().prepare, instrument=instrument, size=market.size, valued=name == "valued"))
        results[name] = quoter.placed, quoter.fills
    report(market, results)

    print(f"\n{'algorithm':<10}{'parents':>8}{'shortfall, in ticks':>22}")
    for algo in ("peg", "model"):
        investor = backtest(lambda _: Investor().prepare(instrument, market.size), QueueExecAlgorithm(algo=algo))
        shortfall = investor.paid / investor.volume / market.model.tick
        print(f"{algo:<10}{len(investor.arrival_prices):>8}{shortfall:>22.3f}")


if __name__ == "__main__":
    main()
