"""The resamples that R's boot draws after set.seed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qfcore._common.options import as_number
from qfcore._common.public import public
from qfcore._machine.limits import require_memory

_STATE_WORDS = 624
_CHUNK = 2**16


@public("qfcore")
@dataclass(frozen=True)
class RSeed:
    """As the `rng` of `bootstrap`, draws the resamples of ``set.seed(seed); boot::boot(...)``.

    This holds for R 3.6 and newer with its default generator, and the same number of
    resamples. Two groups are R's ``strata``: the first sample's rows come first in the data,
    and its stratum first in order. R sorts labels by locale, so give it ``factor(group, levels =
    ...)``. With ``simple = TRUE`` R draws others. Like R, this keeps every resample in memory.

    Examples
    --------
    >>> result = qf.hotelling(range(100))
    >>> qf.bootstrap(result, 1, rng=qf.RSeed(1)).indices(0)[:6] + 1
    array([68, 39,  1, 34, 87, 43])
    """

    seed: int

    def __post_init__(self) -> None:
        number = as_number(self.seed, "seed")
        if not number.is_integer() or abs(number) >= 2**31:
            raise ValueError(f"seed must be a whole number below 2**31 in size, not {self.seed}")
        object.__setattr__(self, "seed", int(number))


def seed_field(seed: int | RSeed | None) -> float | str | None:
    """A seed for export: a double, or its digits if a double cannot hold it."""
    number = seed.seed if isinstance(seed, RSeed) else seed
    if number is None:
        return None
    return float(number) if number <= 2**53 else str(number)


def twister_state(seed: RSeed) -> NDArray[np.uint32]:
    """A congruential sequence from the seed, after its first 51 steps."""
    values = [seed.seed]
    for _ in range(51 + _STATE_WORDS):
        values.append((69069 * values[-1] + 1) % 2**32)
    return np.array(values[-_STATE_WORDS:], dtype=np.uint32)


def boot_indices(seed: RSeed, sizes: tuple[int, ...], n_resamples: int) -> NDArray[np.uint32]:
    """Resamples by rows, drawn column by column and one stratum after another."""
    require_memory(
        4 * n_resamples * sum(sizes), f"R's {n_resamples:,} resamples, all held at once,"
    )
    twister = np.random.MT19937(0)
    twister.state = {
        "bit_generator": "MT19937",
        "state": {"key": twister_state(seed), "pos": _STATE_WORDS},
    }
    columns, first = np.zeros((sum(sizes), n_resamples), np.uint32), 0
    for n in sizes:
        stratum = columns[first : first + n].reshape(-1)
        if n > 1:  # R draws nothing for a stratum of one row
            _fill_below(twister, n, stratum)
        stratum += first
        first += n
    return columns.T


def _fill_below(twister: np.random.MT19937, n: int, out: NDArray[np.uint32]) -> None:
    """Each try joins the top halves of a few outputs, and is rejected if it reaches n."""
    bits, filled = (n - 1).bit_length(), 0
    while filled < len(out):
        # Never more tries than places, so that no output is taken from the next stratum.
        halves = twister.random_raw((min(len(out) - filled, _CHUNK), bits // 16 + 1)) >> 16
        tries = halves[:, 0]
        for lower in halves.T[1:]:
            tries = tries << 16 | lower
        tries &= 2**bits - 1
        accepted = np.compress(tries < n, tries)
        out[filled : filled + len(accepted)] = accepted
        filled += len(accepted)
