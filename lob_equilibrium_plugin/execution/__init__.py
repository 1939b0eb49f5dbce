"""Work parent orders with an execution algorithm, through recorded data or inside a host."""
