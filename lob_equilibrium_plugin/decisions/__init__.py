"""What to have in the market now, given that the choice can be made again."""
