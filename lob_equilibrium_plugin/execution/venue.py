"""A venue made of recorded data: a replay that is fed from batches, and whose book can be crossed."""

from typing import Any

import numpy as np

from lob_equilibrium_plugin.book.batch import PRICE, SECOND, empty_levels, side_of
from lob_equilibrium_plugin.book.sessions import SessionBatch
from lob_equilibrium_plugin.book.status import Status
from lob_equilibrium_plugin.compiled import Records
from lob_equilibrium_plugin.decisions.rule import Question
from lob_equilibrium_plugin.execution.algos import MODEL, USERS, Trader
from lob_equilibrium_plugin.execution.slices import Slice
from lob_equilibrium_plugin.execution.taken import TakenVolume
from lob_equilibrium_plugin.execution.watch import CURSOR, HAS_FILLED, Watch, run_until
from lob_equilibrium_plugin.model.model import Model
from lob_equilibrium_plugin.replay.advice import Decision
from lob_equilibrium_plugin.replay.market import Fill
from lob_equilibrium_plugin.replay.queries import NO_ORDER, read_market
from lob_equilibrium_plugin.replay.replay import Replay


class RecordedVenue(Replay):
    def __init__(self, model: Model, trader: Trader, **options: Any) -> None:
        super().__init__(model, keep_log=False, time_unit="ns", **options)
        self._trader, self._taken = trader, {sign: TakenVolume(sign) for sign in (1, -1)}
        self._batch: SessionBatch | None = None
        kind, every = USERS if trader.kind == MODEL and self._has_plugins else trader.kind, round(trader.every * SECOND)
        self._watch = Watch(kind, every, self._adviser.prospects.address, np.zeros(1, CURSOR), self._adviser.workings)
        self._has_doubted_alpha = True  # the parents' costs have warned of it

    @property
    def now(self) -> int:
        return self._now

    @property
    def first_to_change(self) -> int:
        """The watched slice at which the last run stopped. Its change may alter what the later ones want."""
        return int(self._watch.cursors["slice"][0])

    def begin(self, batch: SessionBatch) -> None:
        """Move on to the next batch, once the last has been run to its end."""
        for taken in self._taken.values():
            if self._batch:
                taken.follow(self._batch, len(self._batch.ts) - 1)
            taken.start_a_batch()
        if batch.levels.shape[2] != self._state.levels.shape[2]:
            self._pin(self._state._replace(levels=empty_levels(batch.levels.shape[2])))
        self._set_exact(self._exact_if_able and batch.removals is not None)
        self._batch, self._watch.cursors["next"], self._watch.cursors["row"] = batch, 0, -1

    def run_until(self, until: int, watched: Records) -> tuple[int, list[Fill]]:
        """Return one of the reasons in `watch` for stopping, and any fills. Questions keep to a grid from the epoch."""
        assert self._batch
        cursors, every = self._watch.cursors, self._watch.every
        if cursors["next_question"][0] < self._now:
            cursors["next_question"] = -(-self._now // every) * every
        reason, self._now = run_until(self._address, self._batch.arrays, self._watch, watched, until)
        fills = []
        if reason == HAS_FILLED:
            signs = {order_id: ticket.sign for order_id, ticket in self._live.items()}
            fills = self._collect_fills()
            for fill in fills:
                if fill.cause == "quote":  # the other side came to the order, which took what that displayed
                    self.take(signs[fill.order_id], fill.quantity, self._on_grid(fill.price))
        return reason, fills

    def watching(self, piece: Slice) -> tuple[Any, ...]:
        """Return a slice as a WATCHED. That counts nothing as gone, which at worst has Python asked in vain."""
        trader, slot = self._trader, NO_ORDER if piece.order_id is None else self._ticket(piece.order_id).slot
        terms = 0.0, trader.latency, piece.maker_fee, piece.taker_fee, trader.risk_aversion
        question = self._question(piece.sign, True, 0.0, piece.left, *terms)
        return question, piece.deadline, trader.last_call(piece), piece.alpha_per_second / self._tick, slot

    def is_trading(self) -> bool:
        return read_market(self._address, self._now) == Status.OK

    def would_cross(self, sign: int, ticks: float) -> bool:
        return bool(sign * (ticks - self._state.levels[side_of(-sign), PRICE, 0, 0]) >= 0)

    def take(self, sign: int, size: float, limit: float, lot: float = 0.0) -> list[tuple[float, float]]:
        """Cross the book as far as a limit in ticks, which may be NaN. Return each price and its quantity."""
        fills = self._up_to_date(sign).take(self._state.levels[..., 0], size, limit, lot)
        return [(self._in_price(ticks), quantity) for ticks, quantity in fills]

    def _up_to_date(self, sign: int) -> TakenVolume:
        if self._batch:
            self._taken[sign].follow(self._batch, int(self._watch.cursors["row"][0]))
        return self._taken[sign]

    def _decision(self, slot: int, ts: int, question: Question) -> Decision:
        gone = self._up_to_date(question[0]).from_the_best(self._state.levels[..., 0])
        return super()._decision(slot, ts, (*question[:-1], gone))
