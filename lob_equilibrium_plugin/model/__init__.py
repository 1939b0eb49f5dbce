"""The calibrated Model: what a user holds."""
