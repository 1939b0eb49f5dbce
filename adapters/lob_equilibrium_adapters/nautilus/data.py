"""Turn any market data that the package reads into the host's trade ticks and depth snapshots."""

from collections.abc import Iterable, Iterator
from typing import Any, Unpack

import numpy as np

from lob_equilibrium_adapters.nautilus.compat import AGGRESSOR_SIGNS, IS_V2, Depth, data, enums, identifiers, objects
from lob_equilibrium_plugin import ReadOptions
from lob_equilibrium_plugin.adapter_api.hosts import SIZE, BookBatch, Floats, batch_shows_queues, reader_for, scan
from lob_equilibrium_plugin.errors import DataError

_DEPTH = 10
_AGGRESSORS = {sign: side for side, sign in AGGRESSOR_SIGNS.items()}
_SIDES = enums.OrderSide.BUY, enums.OrderSide.SELL


def to_data(
    instrument: Any, book: object, trades: object = None, **read: Unpack[ReadOptions]
) -> tuple[list[Any], list[Any]]:
    """Turn any data that we read into the host's, for an `L2_MBP` venue and with no feed latency.

    Crossed, halted and other unusable rows are left out, as are levels past the tenth. A print that is finer than the
    instrument's prices is rounded toward the mid, so that it fills no order that it did not reach.

    Parameters
    ----------
    instrument
        The host's. Its price increment is the data's tick.
    book, trades
        Paths, Arrow tables or frames. The trades may be left out, or be in the book's own files.
    **read
        How to read the data: see `ReadOptions`.

    Returns
    -------
    tuple[list, list]
        Trade ticks, and depth snapshots. Give each that is not empty to `engine.add_data` in this order, so that a
        trade comes before the book that has its timestamp.

    Raises
    ------
    DataError
        If the data cannot be read, or has sizes that are finer than the instrument's.
    """
    tick = float(instrument.price_increment)

    def convert(batches: Iterable[BookBatch]) -> tuple[list[Any], list[Any]]:
        ticks: list[Any] = []
        snapshots: list[Any] = []
        for batch in batches:
            ticks += _trade_ticks(instrument, batch, len(ticks))
            snapshots += _snapshots(instrument, batch)
        return ticks, snapshots

    return scan(book, trades, reader_for(read), convert, tick=tick)


def _trade_ticks(instrument: Any, batch: BookBatch, first_id: int) -> Iterator[Any]:
    trades, step = batch.trades, 10.0**-instrument.price_precision
    _check_sizes(instrument, trades["size"])
    in_steps = np.round(trades["sign"] * trades["price"] * float(instrument.price_increment) / step, 6)
    columns = trades["ts"], trades["sign"], np.floor(in_steps) * trades["sign"] * step, trades["size"]
    for number, (ts, sign, price, size) in enumerate(zip(*(each.tolist() for each in columns), strict=True), first_id):
        terms = _price(instrument, price), _quantity(instrument, size), _AGGRESSORS[sign]
        yield data.TradeTick(instrument.id, *terms, identifiers.TradeId(str(number)), ts, ts)


def _snapshots(instrument: Any, batch: BookBatch) -> Iterator[Any]:
    shown, tick = batch_shows_queues(batch), float(instrument.price_increment)
    levels = batch.levels[:, :, :_DEPTH, shown]
    _check_sizes(instrument, levels[:, SIZE])
    for ts, book in zip(batch.ts[shown].tolist(), levels.transpose(3, 0, 2, 1).tolist(), strict=True):
        bids, asks = (
            [
                data.BookOrder(side, _price(instrument, ticks * tick), _quantity(instrument, size), 0)
                for ticks, size in own
                if size > 0
            ]
            for side, own in zip(_SIDES, book, strict=True)
        )
        counts = [1] * len(bids), [1] * len(asks)
        if not IS_V2:  # it wants as many levels on each side, and passes over the empty ones
            for orders, own_counts in zip((bids, asks), counts, strict=True):
                own_counts += [0] * (_DEPTH - len(orders))
                orders += [data.NULL_ORDER] * (_DEPTH - len(orders))
        yield Depth(instrument.id, bids, asks, *counts, 0, 0, ts, ts)


def _check_sizes(instrument: Any, sizes: Floats) -> None:
    is_finer = np.abs(sizes - sizes.round(instrument.size_precision)) > 1e-6 * sizes
    if is_finer.any():
        raise DataError(
            f"A size of {sizes[is_finer][0]:.10g} has more decimal places than the {instrument.size_precision} of "
            f"{instrument.id}. Give the instrument a finer size precision, or round the sizes."
        )


def _price(instrument: Any, price: float) -> Any:
    return objects.Price(price, instrument.price_precision)


def _quantity(instrument: Any, size: float) -> Any:
    return objects.Quantity(size, instrument.size_precision)
