"""What the user's own forecast, alpha, does to a resting order. Prices are in ticks.

Alpha is the price's expected move over the horizon, beyond our fair value. Times an order's sign, it is the move away
from the order: that makes a fill less likely, and each fill that does come worth as much more.
"""

from typing import Any

import numpy as np

from lob_equilibrium_plugin.compiled import inlined
from lob_equilibrium_plugin.equilibrium.lookup import tilted

# The log-odds of a fill fall by this for each standard deviation of the price's move. For a Brownian price and a fill
# at a barrier it is 1.3 to 2.6, as the probability falls from a half to 1%; see docs/accuracy.md for real markets.
_LOG_ODDS_PER_STD = 2.0
_MOST_LOG_ODDS = 30.0
IN_OTHER_UNITS = "alpha is far larger than this market's moves. It must be in price units, not ticks or basis points."


@inlined
def alpha_odds(away: Any, volatility: Any, horizon: Any) -> Any:
    """Return the factor on the odds of a fill. `volatility` is the price's standard deviation over one second."""
    log_odds = -_LOG_ODDS_PER_STD * away / (volatility * np.sqrt(horizon))
    return np.exp(np.minimum(np.maximum(log_odds, -_MOST_LOG_ODDS), _MOST_LOG_ODDS))


@inlined
def with_alpha(share: Any, gain: Any, edge: Any, away: Any, odds: Any) -> tuple[Any, Any]:
    """Return the share that fills, and its gain against the price that alpha expects.

    A fill that is certain says nothing of the price. So as alpha turns misses into fills, the adverse selection goes.
    """
    new_share = tilted(share, odds)
    misses_turned = np.maximum(new_share - share, 0.0) / np.maximum(1 - share, 1e-12)
    return new_share, gain + away + (edge - gain) * misses_turned**2
