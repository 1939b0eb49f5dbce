"""Calibrate many symbols and days at once."""
