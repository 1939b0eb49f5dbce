"""An equilibrium model of the limit order book, for execution backtesters.

The public names are listed in __init__.pyi. Each loads when it is first used, so that importing costs nothing.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
