"""The arrays that a valuer holds, which its kernels reach through one address."""

from typing import NamedTuple

import numba
import numpy as np

from lob_equilibrium_adapters.hftbacktest import ffi
from lob_equilibrium_plugin.adapter_api.hosts import Floats, Ints, Records
from lob_equilibrium_plugin.adapter_api.kernels import (
    BLANK,
    BLANK_PROSPECTS,
    Pinned,
    PinnedProspects,
    PinnedReplay,
    Prospects,
    ReplayState,
    Workings,
    reader,
    replay_queries,
)

PROGRESS = np.dtype(
    [
        ("replay", "i8"),  # the address of the replay's state, whose levels are read only as deep as our orders lie
        ("spare_replay", "i8"),  # the same with other levels, for questions about orders that are not placed
        ("prospects", "i8"),  # the address of what decisions expect of later books
        ("horizon", "f8"),
        ("max_age", "i8"),
        ("now", "i8"),  # the time as of which values are given
        ("fed_at", "i8"),  # the timestamp of the last event taken in
        ("version", "i8"),  # rises whenever the answers may have changed
        ("count", "i8"),  # of the tickets in use, which come first
        ("prints", "i8"),  # how many trades have been taken in
        ("landing", "i8"),  # whether any order has yet to land
        ("exchange_ts", "i8"),  # of the last event taken in
        ("reach", "f8", 2),  # by side, the price of the order farthest from the best, times its sign
    ]
)
# A recent trade, by the exchange's clock and with the sign of the orders that it met.
PRINT = np.dtype([("ts", "i8"), ("sign", "i8"), ("price", "f8"), ("size", "f8")])
_PRINTS_KEPT = 1024
TICKET = np.dtype(
    [
        *[(name, "i8") for name in ("order_id", "slot", "sign", "price", "valued_at")],
        ("asked_at", "i8"),  # when the strategy last sent a request for it
        ("arrived_at", "i8"),  # by the exchange's clock
        ("has_landed", "i8"),  # whether the feed has come past that
        ("was_reached", "i8"),  # whether the tracker would have filled it
        *[(name, "f8") for name in ("level_on_arrival", "quantity", "left", "order_value", "queue_value")],
        ("places", replay_queries.KEPT_PLACES),
    ]
)


class ValuerState(NamedTuple):
    progress: Records  # one PROGRESS
    host: Records
    tickets: Records
    prints: Records
    replay: ReplayState
    spare_levels: Floats
    workings: Workings
    prospects: Prospects  # held only to keep them alive
    pins: tuple[Ints, Ints, Ints]  # what the addresses in `progress` point to, held only to keep it alive


_NO_PIN = np.zeros(1, np.uint8)


class PinnedValuer(Pinned[ValuerState]):
    layout = numba.typeof(
        ValuerState(
            np.zeros(1, PROGRESS),
            np.zeros(1, ffi.HOST),
            np.zeros(1, TICKET),
            np.zeros(1, PRINT),
            BLANK,
            BLANK.levels,
            Workings.blank(),
            BLANK_PROSPECTS,
            (_NO_PIN, _NO_PIN, _NO_PIN),
        )
    )


valuer_at = reader(PinnedValuer.layout)


def new_valuer_state(
    host: Records, replay: ReplayState, prospects: PinnedProspects, horizon: float, max_age: int
) -> PinnedValuer:
    main, spare = PinnedReplay(replay), PinnedReplay(replay._replace(levels=replay.levels.copy()))
    progress, tickets = np.zeros(1, PROGRESS), np.zeros(len(replay.own.orders), TICKET)
    progress["replay"], progress["spare_replay"], progress["prospects"] = main.address, spare.address, prospects.address
    progress["horizon"], progress["max_age"], progress["reach"] = horizon, max_age, np.inf
    tickets["slot"] = np.arange(len(tickets))
    for_decisions = Workings.blank(), prospects.arrays
    prints, pins = np.zeros(_PRINTS_KEPT, PRINT), (main.memory, spare.memory, prospects.memory)
    return PinnedValuer(ValuerState(progress, host, tickets, prints, replay, spare.arrays.levels, *for_decisions, pins))
