"""The mean of a ratio R over a prior, by importance sampling. It knows no physics; begin at `loop`."""
