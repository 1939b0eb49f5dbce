"""An equilibrium model of the limit order book, for execution backtesters.

Start with `calibrate`, `validate` and `value_orders`. The examples in these docstrings follow

    import lob_equilibrium_plugin as lob

in a folder where `lob-eq simulate -o market` has written a simulated market. `calibrate`'s example makes `model`.
"""

import lazy_loader

# The public names are listed in __init__.pyi. Each loads when it is first used, so that importing costs nothing.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
