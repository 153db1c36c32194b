"""The vocabulary of the market: hours, auctions, prices, nodes, positions and scenarios. No I/O."""
