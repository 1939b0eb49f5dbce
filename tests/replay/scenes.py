"""A small market with one of our orders in it."""

import lob_equilibrium_plugin as lob
from support import SECOND, T0, published

ASKS = [(10.02, 300), (10.04, 150)]


def bids(best=100):
    return [(10.00, best), (9.98, 150)]


def at(seconds):
    return T0 + round(seconds * SECOND)


def started(size=20, **options):
    """A buy order behind 100 at the best bid."""
    replay = lob.Replay(published(), **options)
    replay.on_book(at(0), bids(), ASKS)
    replay.place("ours", "buy", 10.00, size)
    return replay


def ahead(replay, order="ours"):
    return replay.value(order).queue_ahead


def overtaken():
    """The same order once 150 have joined behind it, so that losing its place would show."""
    replay = started()
    replay.on_book(at(0.5), bids(250), ASKS)
    return replay
