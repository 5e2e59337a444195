"""Virtual instruments on loopback TCP, with a simulated battery behind them."""
