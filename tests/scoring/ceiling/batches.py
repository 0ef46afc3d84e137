import numpy as np


def stacked(batches):
    """One day's results, over (day, batch, ...)."""
    return {name: np.array([[batch[name] for batch in batches]]) for name in batches[0]}
