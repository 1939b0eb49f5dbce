"""On a first run, a second process compiles what a calibration needs last, and a valuation after it."""

import gc
from typing import Any

import numba
import numpy as np

from lob_equilibrium_plugin.adaptation.learner import Learner
from lob_equilibrium_plugin.adaptation.probes import run_round
from lob_equilibrium_plugin.book.batch import TRADE
from lob_equilibrium_plugin.book.ladders import Ladders
from lob_equilibrium_plugin.book.market_state import MARKET_STATE
from lob_equilibrium_plugin.book.queue.own_orders import new_orders
from lob_equilibrium_plugin.book.queue.position import QUEUE_POSITION, order_statuses, place
from lob_equilibrium_plugin.book.queue.tracker import follow
from lob_equilibrium_plugin.book.sessions import SessionBatch
from lob_equilibrium_plugin.calibration.fits.fills import locate_all, score_all
from lob_equilibrium_plugin.calibration.fits.prices import gain_all
from lob_equilibrium_plugin.calibration.statistics.moments import new_moments
from lob_equilibrium_plugin.calibration.statistics.probes import PROBE
from lob_equilibrium_plugin.compiler.second_process import compile_elsewhere
from lob_equilibrium_plugin.model.kernel import CONSTANTS, NO_TABLE, estimate_all, read_all
from lob_equilibrium_plugin.model.terms import FEATURES
from lob_equilibrium_plugin.threads import cores


def share_compiling() -> None:
    if cores() > 1:
        compile_elsewhere(__name__, score_all)


def compile_later_kernels() -> None:
    """They come in the order in which they will be wanted. Only the types of the arguments matter."""
    rows, numbers, grid, levels = np.empty(0, np.int64), np.empty(0), np.empty((0, 0)), np.empty((2, 2, 1, 0))
    states, features, orders, probes = (np.empty(0, kind) for kind in (MARKET_STATE, FEATURES, QUEUE_POSITION, PROBE))
    constants, batch = np.zeros(1, CONSTANTS), SessionBatch(rows, levels, np.empty(0, np.uint8), np.empty(0, TRADE))
    new_moments(states, levels, rows)
    place(levels, rows, 1, numbers)
    follow(new_orders(0, None), batch, compete=True)
    _compile(read_all, constants, states, features)
    _compile(locate_all, constants, features, rows, orders, grid)
    _compile(score_all, constants, NO_TABLE, probes, numbers, grid, grid, grid)
    _compile(gain_all, constants, NO_TABLE, features, rows, orders, numbers)
    Ladders.seen(levels, numbers, numbers, 1.0).walk(rows, rows, numbers, grid, grid)
    order_statuses(states, orders)
    _compile(estimate_all, constants, NO_TABLE, features, orders, 0.0, grid)
    _compile(run_round, constants[0], NO_TABLE, Learner.idle(), 0)


def _compile(kernel: Any, *arguments: object) -> None:
    kernel.compile(tuple(map(numba.typeof, arguments)))


if __name__ == "__main__":
    gc.disable()
    compile_later_kernels()
