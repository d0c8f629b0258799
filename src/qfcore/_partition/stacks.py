"""The corr-max matrices of many covariance matrices at once."""

from typing import Any

import numpy as np

from qfcore._base.types import Floats
from qfcore._ext import roots
from qfcore._ext.spectrum import rank_tolerance
from qfcore._partition.sets import Sets


def corr_max_stack(
    covs: Floats,
    rotation: Floats | None = None,
    sets: Sets | None = None,
    noise: Floats | float = 0.0,
    anchor: Floats | None = None,
) -> Floats:
    """Each transposed; NaN for one that is singular, or has a variance of no more than `noise`.

    With the covariance `anchor`, each set is first whitened as that has it. Recoding a set then
    turns its components in the same way for every matrix, so their differences mean something.
    """
    p, variances = covs.shape[-1], covs.diagonal(axis1=1, axis2=2)
    sound: Any = (variances > noise).all(axis=1) & np.isfinite(covs).all(axis=(1, 2))
    sd = np.sqrt(np.where(sound[:, None], variances, 1))[:, :, None]
    corr = np.where(sound[:, None, None], covs / sd / sd.swapaxes(1, 2), np.eye(p))
    if sets and sets.larger():
        within = np.tile(np.eye(p), (len(covs), 1, 1))
        for where in sets.larger():
            block = np.s_[:, where[:, None], where]
            first = np.eye(len(where))[None]
            if anchor is not None:
                own, scale = anchor[block[1:]], np.sqrt(anchor.diagonal()[where])
                first = _inverse_roots((own / scale / scale[:, None])[None]) / scale
                first = first * sd[:, where].swapaxes(1, 2)
            within[block] = _inverse_roots(first @ corr[block] @ first.swapaxes(1, 2)) @ first
        sound &= ~np.isnan(within).any(axis=(1, 2))
        within[~sound] = corr[~sound] = np.eye(p)
        turned = within.swapaxes(1, 2)
        matrices = turned @ _inverse_roots(within @ corr @ turned) / sd
    else:
        matrices = _inverse_roots(corr) / sd
    matrices[~sound] = np.nan
    return np.asarray(matrices if rotation is None else matrices @ rotation.T)


def _inverse_roots(corr: Floats) -> Floats:
    corr, out = np.ascontiguousarray(corr + corr.swapaxes(1, 2)) / 2, np.empty(corr.shape)
    if not roots.roots(corr, True, True, out)[0]:
        return out
    values, vectors = np.linalg.eigh(corr)
    values[values[:, 0] <= rank_tolerance(corr.shape[-1]) * values[:, -1]] = np.nan
    return np.asarray(vectors / np.sqrt(values)[:, None] @ vectors.swapaxes(1, 2))
