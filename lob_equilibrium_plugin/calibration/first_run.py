"""On a first run, a second process compiles what a calibration needs last, and a valuation after it."""

import gc
from typing import Any

import numba
import numpy as np

from lob_equilibrium_plugin.adaptation.learner import Learner
from lob_equilibrium_plugin.adaptation.probes import run_round
from lob_equilibrium_plugin.book.batch import TRADE, BookBatch
from lob_equilibrium_plugin.book.ladders import Ladders
from lob_equilibrium_plugin.book.market_state import MARKET_STATE
from lob_equilibrium_plugin.book.queue.position import QUEUE_POSITION, order_statuses, place
from lob_equilibrium_plugin.book.sessions import trading_batches
from lob_equilibrium_plugin.book.status import Status
from lob_equilibrium_plugin.calibration.fits.fills import locate_all, score_all
from lob_equilibrium_plugin.calibration.fits.prices import gain_all
from lob_equilibrium_plugin.calibration.statistics.book import BookGatherer
from lob_equilibrium_plugin.calibration.statistics.moments import new_moments
from lob_equilibrium_plugin.calibration.statistics.probes import PROBE
from lob_equilibrium_plugin.calibration.statistics.trades import TradeStatistics
from lob_equilibrium_plugin.compiler.second_process import compile_elsewhere
from lob_equilibrium_plugin.model.kernel import CONSTANTS, NO_TABLE, estimate_all, read_all
from lob_equilibrium_plugin.model.terms import FEATURES
from lob_equilibrium_plugin.threads import cores


def share_compiling() -> None:
    if cores() > 1:
        compile_elsewhere(__name__, score_all)


def compile_later_kernels() -> None:
    """They come in the order in which they will be wanted. Only the types of the arguments matter."""
    _compile_statistics()
    _compile_fits_and_values()


def _compile_statistics() -> None:
    """The queue tracker is left to the first process, which has most of its steps by then."""
    rows, levels = np.empty(0, np.int64), np.ones((2, 2, 1, 1))
    one_row = BookBatch(np.zeros(1, np.int64), levels, np.full(1, Status.OK, np.uint8), np.empty(0, TRADE))
    (batch,) = trading_batches([one_row])
    BookGatherer([1.0]).add(batch)
    TradeStatistics.of(batch)
    new_moments(np.empty(0, MARKET_STATE), levels, rows)
    place(levels, rows, 1, np.empty(0))


def _compile_fits_and_values() -> None:
    rows, numbers, grid, levels = np.empty(0, np.int64), np.empty(0), np.empty((0, 0)), np.empty((2, 2, 1, 0))
    states, features, orders, probes = (np.empty(0, kind) for kind in (MARKET_STATE, FEATURES, QUEUE_POSITION, PROBE))
    constants = np.zeros(1, CONSTANTS)
    _compile(read_all, constants, states, features)
    _compile(locate_all, constants, features, rows, orders, grid)
    _compile(score_all, constants, NO_TABLE, probes, numbers, grid, grid, grid)
    _compile(gain_all, constants, NO_TABLE, features, rows, orders, numbers)
    Ladders.seen(levels, numbers, numbers, 1.0).walk(rows, rows, numbers, grid, grid)
    _compile(run_round, constants[0], NO_TABLE, Learner.idle(), 0)
    order_statuses(states, orders)
    _compile(estimate_all, constants, NO_TABLE, features, orders, 0.0, grid)


def _compile(kernel: Any, *arguments: object) -> None:
    kernel.compile(tuple(map(numba.typeof, arguments)))


if __name__ == "__main__":
    gc.disable()
    compile_later_kernels()
