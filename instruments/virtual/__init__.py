"""Virtual instruments ("twins") on loopback TCP, with a simulated battery behind them.

A twin states its own commands, status bits and ranges. Taken from its driver, a wrong one would pass every test.
"""
