"""Series for the tests of monitors."""

import numpy as np
import pandas as pd
from scipy import signal

NAMES = list("abcd")


def series(rng, n, p=4, memory=0.6, draw="normal"):
    shocks = getattr(rng, draw)(size=(n + 100, p))
    across = signal.lfilter([1], [1, -0.6], shocks, axis=1)
    return signal.lfilter([1], [1, -memory], across, axis=0)[100:]


RNG = np.random.default_rng(15)
GOOD, NEW = (pd.DataFrame(series(RNG, n) + 50, columns=NAMES) for n in (400, 60))
NEW.loc[30:44, "c"] += 9
HOLED = NEW.mask(RNG.random(NEW.shape) < 0.1)
HOLED.loc[7] = np.nan
