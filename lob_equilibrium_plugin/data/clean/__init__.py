"""What can be believed: prices, the tick, and auctions."""
