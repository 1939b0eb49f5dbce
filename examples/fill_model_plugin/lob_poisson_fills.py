"""A whole plugin: a fill model in which market orders of one size arrive at a steady rate, and prices never move."""

from collections.abc import Callable

import numpy as np
from scipy.special import gammainc

import lob_equilibrium_plugin as lob


def poisson_fills(orders: lob.RestingOrders) -> lob.Fills:
    model = orders.model
    volume = orders.better_volume + orders.queue_ahead + orders.size
    trades_needed = np.floor(volume / model.noise_sigma) + 1
    trades_expected = orders.horizon / model.mean_time_to_trade() / 2  # half of them come to our side
    return lob.Fills(fill_probability=gammainc(trades_needed, trades_expected))


@lob.hookimpl
def lobeq_register_fill_models(register: Callable[[str, lob.FillModel], None]) -> None:
    register("poisson", poisson_fills)
