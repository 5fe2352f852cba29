"""Features of any kind and unit, as a few hundred centred columns."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

from graphbayes.priors.algebra.sparse_loops import Multiplier
from graphbayes.support.arrays import Bools, Floats, Ints
from graphbayes.support.memory import require_memory

#: With more columns than this, features are compared by direction, and not column by column.
FEW_COLUMNS = 50
_MOST_COLUMNS = 256
_MOST_VALUES = 2**26
_POWER_STEPS = 2
#: A feature that is more deviations than this from its mean is not extrapolated from.
_FARTHEST = 8


def embed(values: Any, old_scaling: bool = False) -> Floats:
    """Single precision, and unchanged by the unit of any column."""
    n = values.shape[0]
    rank = int(np.clip(_MOST_VALUES // n, FEW_COLUMNS + 14, _MOST_COLUMNS))
    require_memory(4 * 12 * n * min(rank, 2 * values.shape[1]), "Using the features", "Use fewer.")
    words, blocks = _word_columns(values), []
    if words.any():
        weighted = _weighted_words(sparse.csr_array(values[:, words]))
        # Where few nodes have any word, those must not carry the variance of all.
        share = 1.0 if old_scaling else float(np.mean(np.diff(weighted.indptr) > 0))
        blocks.append(unit_variance(_leading(weighted, rank)) * share**0.5)
    if not words.all():
        rest = values[:, ~words]
        numbers = centred_ranks(rest.toarray() if sparse.issparse(rest) else rest)
        numbers = standardised(numbers) if old_scaling else numbers
        few = numbers.shape[1] <= FEW_COLUMNS
        blocks.append(unit_variance(numbers if few else _leading(numbers, rank)))
    return np.hstack(blocks)


def unranked(values: Any) -> Floats:
    """A few columns as they were measured, for a number that is linear in them. A gap is 0."""
    if values.shape[1] > FEW_COLUMNS:
        return unit_variance(embed(values))
    columns = np.ma.masked_invalid(values.toarray() if sparse.issparse(values) else values)
    scores = (
        (columns - columns.mean(axis=0, dtype=float)) / columns.std(axis=0, dtype=float)
    ).filled(0)
    return unit_variance(scores.clip(-_FARTHEST, _FARTHEST).astype(np.float32))


def unit_variance(rows: Floats) -> Floats:
    """Centred, and with a mean squared length of 1."""
    rows = rows - rows.mean(axis=0, dtype=float).astype(rows.dtype)
    variance = float(np.einsum("ij,ij->i", rows, rows).mean(dtype=float))
    return rows / variance**0.5 if variance > 1e-12 else np.zeros_like(rows)


def standardised(columns: Floats) -> Floats:
    """Each column to mean 0 and variance 1, or to 0 if it is constant."""
    columns = columns - columns.mean(axis=0, dtype=float)
    deviation = columns.std(axis=0)
    return (columns / np.where(deviation > 1e-6, deviation, np.inf)).astype(np.float32)


def unit_rows(rows: Floats) -> Floats:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-6)


def squared_exponential(points: Floats, landmarks: Ints, least: float) -> Floats:
    """A factor of exp(-|x - x'|^2 / 2), as far as these of the points span it (Nystroem).

    Directions go if they have under `least` times the largest variance.
    """
    squares = np.einsum("ij,ij->i", points, points)
    near = points @ points[landmarks].T
    near -= squares[:, None] / 2
    near -= squares[landmarks] / 2
    np.exp(near, out=near)
    values, vectors = np.linalg.eigh(near[landmarks].astype(float))
    kept = values > least * values[-1]
    return near @ (vectors[:, kept] / np.sqrt(values[kept])).astype(np.float32)


def _word_columns(values: Any) -> Bools:
    """Among many columns that are mostly 0, those that are often 0."""
    if sparse.issparse(values):
        filled = np.bincount(values.indices, minlength=values.shape[1])
    else:
        filled = np.count_nonzero(values, axis=0)
    many = (filled <= values.shape[0] / 2).sum() > FEW_COLUMNS
    return many & (filled <= 0.9 * values.shape[0])


def _weighted_words(counts: sparse.csr_array) -> sparse.csr_array:
    """Damped counts times inverse document frequency, in rows of length 1."""
    counts.data = np.nan_to_num(counts.data.astype(float))
    counts.eliminate_zeros()
    # A hashed vocabulary has millions of columns that no node uses.
    used, column, found = np.unique(counts.indices, return_inverse=True, return_counts=True)
    sizes = np.abs(counts.data)
    sizes /= (np.bincount(column, sizes) / found)[column]
    weights = np.sign(counts.data) * np.log1p(sizes) * np.log((1 + counts.shape[0]) / found)[column]
    row = np.repeat(np.arange(counts.shape[0]), np.diff(counts.indptr))
    weights /= np.sqrt(np.maximum(np.bincount(row, weights**2), 1e-300))[row]
    shape = (counts.shape[0], max(len(used), 1))
    return sparse.csr_array((weights.astype(np.float32), column, counts.indptr), shape)


def centred_ranks(values: Floats) -> Floats:
    """Centred ranks, which no outlier or skew can distort. A gap gets the middle, and an indicator.

    The ranks of all columns run over one range. Standardising would instead blow up a rare
    indicator, which would then swamp all else that is known of its few nodes.
    """
    gaps = np.isnan(values)
    # Columns that are missing together share one indicator.
    indicators = {column.tobytes(): column for column in gaps.T if column.any()}
    result = np.zeros((len(values), values.shape[1] + len(indicators)), np.float32)
    for j, column in enumerate([*values.T, *indicators.values()]):
        if count := (known := ~np.isnan(column)).sum():
            result[known, j] = (rankdata(column[known]) - (count + 1) / 2) / count
    return result[:, result.any(axis=0)]


def _leading(matrix: Any, rank: int) -> Floats:
    """The leading principal components (Halko, Martinsson and Tropp 2011).

    Each is weighed by the root of its deviation, for the later ones are mostly noise.
    """
    mean = np.asarray(matrix.mean(axis=0), dtype=np.float32)
    forth, back = matrix, matrix.T
    if sparse.issparse(matrix):
        forth, back = Multiplier(matrix), Multiplier(matrix.T.tocsr())
    shape = (matrix.shape[1], min(rank, *matrix.shape))
    axes = np.random.default_rng(0).standard_normal(shape, dtype=np.float32)
    for _ in range(_POWER_STEPS):
        scores = _orthogonal(forth @ axes - mean @ axes, power=-0.5)
        axes = _orthogonal(back @ scores - np.outer(mean, scores.sum(axis=0)), power=-0.5)
    return _orthogonal(forth @ axes - mean @ axes, power=0.25)


def _orthogonal(columns: Floats, power: float) -> Floats:
    """Turned to their principal axes, each times this power of its variance."""
    values, turn = np.linalg.eigh((columns.T @ columns).astype(float))
    kept = values > 1e-6 * values.max(initial=0)
    return columns @ (turn[:, kept] * values[kept] ** power).astype(np.float32)
