"""Features of any kind and unit, as a few hundred centred columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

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


#: What some rows have taught, as a function of any rows with the same columns.
Map = Callable[[Any], Any]


def embedding(values: Any, old_scaling: bool = False) -> Map:
    """It gives single precision, and is unchanged by the unit of any column."""
    n = values.shape[0]
    rank = int(np.clip(_MOST_VALUES // n, FEW_COLUMNS + 14, _MOST_COLUMNS))
    require_memory(4 * 12 * n * min(rank, 2 * values.shape[1]), "Using the features", "Use fewer.")
    words, maps = _word_columns(values), list[Map]()
    if words.any():
        weigh = _word_weights(sparse.csr_array(values[:, words]))
        weighted = weigh(sparse.csr_array(values[:, words]))
        # Where few nodes have any word, those must not carry the variance of all.
        share = 1.0 if old_scaling else float(np.mean(np.diff(weighted.indptr) > 0))
        project = _leading(weighted, rank)
        maps.append(lambda rows: project(weigh(sparse.csr_array(rows[:, words]))) * share**0.5)
    if not words.all():
        rank_of = _ranking(_dense(values[:, ~words]))
        ranks = rank_of(_dense(values[:, ~words]))
        units = 1 / ranks.std(axis=0) if old_scaling else np.float32(1)
        reduce = _leading(ranks * units, rank if ranks.shape[1] > FEW_COLUMNS else None)
        maps.append(lambda rows: reduce(rank_of(_dense(rows[:, ~words])) * units))
    return lambda rows: np.hstack([one(rows) for one in maps])


def unranked(values: Any) -> Floats:
    """A few columns as they were measured, for a number that is linear in them. A gap is 0."""
    if values.shape[1] > FEW_COLUMNS:
        return unit_variance(unit_rows(embedding(values)(values)))
    columns = np.ma.masked_invalid(_dense(values)).astype(float)
    # A rare indicator is scaled by its step, as ranks would scale it, and not by its deviation.
    steps = np.ma.masked_equal(abs(columns - np.ma.median(columns, axis=0)), 0).mean(axis=0)
    deviations = np.ma.maximum(columns.std(axis=0), steps / 3**0.5)
    scores = ((columns - columns.mean(axis=0)) / deviations).filled(0)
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


def _dense(values: Any) -> Floats:
    return values.toarray() if sparse.issparse(values) else values


def _word_weights(learned: sparse.csr_array) -> Map:
    """Damped counts times inverse document frequency, in rows of length 1."""
    sizes = np.abs(np.nan_to_num(learned.data.astype(float)))
    # A hashed vocabulary has millions of columns that no node uses.
    found = np.bincount(learned.indices, sizes > 0, learned.shape[1])
    used = np.flatnonzero(found) if found.any() else np.zeros(1, int)
    found = np.maximum(found[used], 1)
    typical = np.maximum(
        np.bincount(learned.indices, sizes, learned.shape[1])[used] / found, 1e-300
    )
    rarity = np.log((1 + learned.shape[0]) / found)

    def weigh(counts: sparse.csr_array) -> sparse.csr_array:
        counts = counts[:, used].astype(float)
        counts.data = np.nan_to_num(counts.data)
        counts.eliminate_zeros()
        column, row = counts.indices, np.repeat(np.arange(counts.shape[0]), np.diff(counts.indptr))
        weights = (
            np.sign(counts.data) * np.log1p(abs(counts.data) / typical[column]) * rarity[column]
        )
        counts.data = weights / np.sqrt(np.maximum(np.bincount(row, weights**2), 1e-300))[row]
        return counts.astype(np.float32)

    return weigh


def centred_ranks(values: Floats) -> Floats:
    return _ranking(values)(values)


def _ranking(learned: Floats) -> Map:
    """Centred ranks, which no outlier or skew can distort. A gap gets the middle, and an indicator.

    The ranks of all columns run over one range. Standardising would instead blow up a rare
    indicator, which would then swamp all else that is known of its few nodes.
    """
    # Columns that are missing together share one indicator.
    patterns = {gaps.tobytes(): j for j, gaps in enumerate(np.isnan(learned).T) if gaps.any()}

    def columns(values: Floats) -> list[Floats]:
        return [*values.T, *np.isnan(values[:, list(patterns.values())]).T]

    scales = [np.sort(column[~np.isnan(column)]) for column in columns(learned)]
    varying = [j for j, scale in enumerate(scales) if len(scale) and scale[0] < scale[-1]]

    def rank_of(values: Floats) -> Floats:
        given, ranks = columns(values), np.empty((len(values), len(varying)), np.float32)
        for place, j in enumerate(varying):
            distinct, back = np.unique(given[j], return_inverse=True)
            below, up_to = (
                np.searchsorted(scales[j], distinct, side) for side in ("left", "right")
            )
            shares = (below + up_to) / (2 * len(scales[j])) - 0.5
            ranks[:, place] = np.where(np.isnan(distinct), 0, shares)[back]
        return ranks

    return rank_of


def _leading(matrix: Any, rank: int | None) -> Map:
    """Centres, and scales to a mean squared length of 1.

    With a `rank` it keeps the leading principal components (Halko, Martinsson and Tropp 2011). Each
    is weighed by the root of its deviation, for the later ones are mostly noise.
    """
    mean = np.asarray(matrix.mean(axis=0, dtype=float), dtype=np.float32)
    if rank is None:
        variance = float(matrix.var(axis=0, dtype=float).sum())
        return lambda rows: (rows - mean) * (variance**-0.5 if variance > 1e-12 else 0.0)

    def times(rows: Any) -> Any:
        return Multiplier(rows) if sparse.issparse(rows) else rows

    forth, back = times(matrix), times(matrix.T.tocsr() if sparse.issparse(matrix) else matrix.T)
    shape = (matrix.shape[1], min(rank, *matrix.shape))
    axes = np.random.default_rng(0).standard_normal(shape, dtype=np.float32)
    for _ in range(_POWER_STEPS):
        scores = forth @ axes - mean @ axes
        scores = scores @ _principal(scores, power=-0.5)[0]
        axes = back @ scores - np.outer(mean, scores.sum(axis=0))
        axes = axes @ _principal(axes, power=-0.5)[0]
    turn, variances = _principal(forth @ axes - mean @ axes, power=0.25)
    variance = (variances**1.5).sum() / matrix.shape[0]
    axes = axes @ turn * np.float32(variance**-0.5 if variance > 1e-12 else 0)
    return lambda rows: times(rows) @ axes - mean @ axes


def _principal(columns: Floats, power: float) -> tuple[Floats, Floats]:
    """The turn to their principal axes, each times this power of its sum of squares; and those."""
    values, turn = np.linalg.eigh((columns.T @ columns).astype(float))
    kept = values > 1e-6 * values.max(initial=0)
    return (turn[:, kept] * values[kept] ** power).astype(np.float32), values[kept]
