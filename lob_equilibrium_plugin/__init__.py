"""An equilibrium model of the limit order book, for execution backtesters."""
