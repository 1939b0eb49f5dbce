"""What a market would look like on another tick."""

from lob_equilibrium_plugin import MarketOnTick, Model
from lob_equilibrium_plugin.cost.estimate import Planner
from lob_equilibrium_plugin.valuation.typical_books import Books


def equilibrium_on_tick(model: Model, tick: float, size: float, horizon: float) -> MarketOnTick:
    """Hold the jumps and the traders fixed, and let market makers quote on the new grid."""
    market = model if tick == model.tick else model.on_tick(tick)
    books, planner = Books.usual(market), Planner(market)
    front = books.orders(market, horizon, sign=1, level=0, place_in_queue=0)
    passive = planner.cost(size, horizon, crossed_share=0)
    return MarketOnTick(
        tick=market.tick,
        mean_spread=market.mean_spread,
        spread_distribution=market.spread_distribution(),
        depth=tuple(market.mean_depth().tolist()),
        queue_value=float(books.weights @ front.estimates["queue_value"]),
        best_queue_value=market.best_queue_value(),
        mean_time_to_trade=market.mean_time_to_trade(),
        fill_probability=passive.fill_probability,
        immediate_cost=planner.cost(size, horizon, crossed_share=1).cost,
        passive_cost=passive.cost,
    )
