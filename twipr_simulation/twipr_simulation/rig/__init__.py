"""A stand-in for the brick: ev3dev's files, with the simulated robot behind them."""
