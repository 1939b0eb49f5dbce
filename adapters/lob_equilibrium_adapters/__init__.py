"""Adapters for data formats and host backtesters."""
