"""For a host's compiled code: the state of a replay, and the kernels that change and read it."""

from lob_equilibrium_plugin.book.batch import ASK, side_of
from lob_equilibrium_plugin.compiled import Record, compiled, inlined, kernel
from lob_equilibrium_plugin.data.clean.prices import on_grid
from lob_equilibrium_plugin.pinned import Pinned, reader
from lob_equilibrium_plugin.replay import queries as replay_queries
from lob_equilibrium_plugin.replay.queries import Appraisal
from lob_equilibrium_plugin.replay.state import BLANK, PinnedReplay, ReplayState, join_queue, on_book, on_trade

__all__ = [
    "ASK",
    "BLANK",
    "Appraisal",
    "Pinned",
    "PinnedReplay",
    "Record",
    "ReplayState",
    "compiled",
    "inlined",
    "join_queue",
    "kernel",
    "on_book",
    "on_grid",
    "on_trade",
    "reader",
    "replay_queries",
    "side_of",
]
