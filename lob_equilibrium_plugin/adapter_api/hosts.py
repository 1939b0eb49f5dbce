"""For an adapter to a host: checks on arguments, clean market data, and queue tracking over it."""

from lob_equilibrium_plugin import checks
from lob_equilibrium_plugin.book.batch import BID, DUST, PRICE, SECOND, SIZE, BookBatch
from lob_equilibrium_plugin.book.queue.cancel_rules import parse_cancel_rule
from lob_equilibrium_plugin.book.queue.follower import OrderFollower, new_schedule
from lob_equilibrium_plugin.book.queue.own_orders import new_orders
from lob_equilibrium_plugin.book.queue.tracker import batch_shows_queues
from lob_equilibrium_plugin.book.sessions import SessionBatch, session_batches
from lob_equilibrium_plugin.book.status import STATUSES, Status
from lob_equilibrium_plugin.compiled import Bools, Floats, Ints, Records
from lob_equilibrium_plugin.cost.terms import DEFAULT_HORIZON, CostTerms
from lob_equilibrium_plugin.data.stream.feed import scan, scan_for
from lob_equilibrium_plugin.decisions.rule import ACTIONS, CROSS, WAIT
from lob_equilibrium_plugin.errors import warn
from lob_equilibrium_plugin.execution.algos import Algo, Trader, Wish
from lob_equilibrium_plugin.execution.slices import Slice, is_whole_lots, slices_in_a_host
from lob_equilibrium_plugin.model.model import checked_horizon, checked_model
from lob_equilibrium_plugin.plugins import DEFAULT, ChosenEstimators, reader_for
from lob_equilibrium_plugin.replay.hosted import HostedReplay, unvalued
