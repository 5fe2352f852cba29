"""Places for a graph's nodes in the plane, as complex numbers. The same graph gives the same."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from graphbayes.support.arrays import Floats

Points = NDArray[np.complexfloating]

#: Components up to this size are laid out from the distances of all their pairs.
_EXACT_NODES = 300
_PIVOTS = 30
_STEPS = 300
#: Edges that pull in one step; a larger graph takes a sample.
_MOST_EDGES = 150_000
_REPELLERS = 5
#: Between components, in units of the typical distance between neighbouring points.
_GAP = 2.0


def layout(adjacency: sparse.csr_array) -> Floats:
    """Coordinates of shape (n, 2). Weights are ignored, and components do not overlap."""
    component = connected_components(adjacency, directed=False)[1]
    sizes = np.bincount(component)
    order = np.lexsort((component, -sizes[component]))
    blocks = sparse.csr_array(adjacency[order][:, order])
    shapes: dict[tuple[bytes, bytes], Points] = {}
    pieces, start = [], 0
    for size in np.sort(sizes)[::-1]:
        rows = blocks.indptr[start : start + size + 1]
        indptr, indices = rows - rows[0], blocks.indices[rows[0] : rows[-1]] - start
        # Thousands of small components have only a few shapes between them.
        key = indptr.tobytes(), indices.tobytes()
        if key not in shapes:
            ends = indices.astype(np.int32), indptr.astype(np.int32)
            shapes[key] = _connected(sparse.csr_array((np.ones(len(indices)), *ends), (size, size)))
        pieces.append(shapes[key])
        start += size
    points = _packed(pieces)[np.argsort(order)]
    return np.column_stack([points.real, points.imag])


def _connected(adjacency: sparse.csr_array) -> Points:
    """One component, lying on its long side in the first quadrant, about a unit of area a node."""
    n = adjacency.shape[0]
    if n <= 2:
        return np.arange(n, dtype=complex)
    rng = np.random.default_rng(0)
    points = _from_pivots(adjacency)
    # Nodes with the same neighbours would otherwise never part.
    points += 0.01 * points.std() * (rng.normal(size=n) + 1j * rng.normal(size=n))
    points = _stress(adjacency, points) if n <= _EXACT_NODES else _forces(adjacency, points, rng)
    points -= points.mean()
    points *= np.exp(-0.5j * np.angle(np.sum(points**2))) * 0.45 * np.sqrt(n) / points.std()
    return points - complex(points.real.min(), points.imag.min())


def _from_pivots(adjacency: sparse.csr_array) -> Points:
    """Classical scaling of the distances to a few far-apart nodes (Brandes and Pich 2007)."""
    n = adjacency.shape[0]
    squares, nearest = np.empty((min(_PIVOTS, n), n)), np.full(n, np.inf)
    for row in squares:
        row[:] = dijkstra(adjacency, indices=nearest.argmax(), unweighted=True) ** 2
        np.minimum(nearest, row, out=nearest)
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(squares @ squares.T)
    x, y = (vectors[:, i] @ squares / max(values[i], 1e-9) ** 0.25 for i in (-1, -2))
    return x + 1j * y


def _stress(adjacency: sparse.csr_array, points: Points) -> Points:
    """Stress majorisation: distances on the page follow distances in the graph."""
    distances = dijkstra(adjacency, unweighted=True)
    np.fill_diagonal(distances, np.inf)
    weights = distances**-2.0
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1)
    for _ in range(_STEPS):
        apart = points[:, None] - points
        moved = inverse @ (apart / (distances * np.maximum(abs(apart), 1e-9))).sum(axis=1)
        points, change = moved, abs(moved - points).max()
        if change < 2e-3:
            break
    return points


def _forces(adjacency: sparse.csr_array, points: Points, rng: np.random.Generator) -> Points:
    """Edges pull and random pairs push, so that a step costs O(nodes + edges)."""
    n = len(points)
    edges = sparse.triu(adjacency, format="coo")
    ends = np.array([edges.row, edges.col], dtype=np.intp)[:, rng.permutation(edges.nnz)]
    degree = np.diff(adjacency.indptr)
    parts = np.array_split(ends, -(-edges.nnz // _MOST_EDGES), axis=1)
    # An edge counts most for its end of lower degree, or hubs would draw everything to a point.
    strengths = [len(parts) / np.sqrt(degree[a] * degree[b]) for a, b in parts]
    mass = sum(
        np.bincount(part.ravel(), np.tile(strength, 2), n)
        for part, strength in zip(parts, strengths, strict=True)
    ) / len(parts)
    points = points * 4 / points.std()
    for step in range(_STEPS):
        (a, b), strength = parts[step % len(parts)], strengths[step % len(parts)]
        apart = points[b] - points[a]
        pull = apart * (strength / (1 + 0.5 * abs(apart)))
        move = (np.bincount(a, pull.real, n) - np.bincount(b, pull.real, n)) + 1j * (
            np.bincount(a, pull.imag, n) - np.bincount(b, pull.imag, n)
        )
        move /= np.maximum(mass, 1)
        shuffled = points[rng.permutation(n)]
        for shift in range(_REPELLERS):
            apart = points - np.roll(shuffled, shift)
            square = apart.real**2 + apart.imag**2
            move += apart * (0.3 / ((0.02 + square) * (1 + 0.3 * square)))
        points += (1 - step / _STEPS) * move
    # Draw in the far tendrils, which would leave the bulk little of the page.
    points -= points.mean()
    return points / (1 + (abs(points) / (2.2 * points.std())) ** 4) ** 0.25


def _packed(pieces: list[Points]) -> Points:
    """The pieces in columns, from the top left."""
    boxes = np.array([(piece.real.max(), piece.imag.max()) for piece in pieces]) + _GAP
    height = max(boxes[:, 1].max(), np.sqrt(boxes.prod(axis=1).sum() / 1.4))
    placed, left, used, widest = [], 0.0, 0.0, 0.0
    for piece, (width, tall) in zip(pieces, boxes, strict=True):
        if used + tall > height:
            left, used, widest = left + widest, 0.0, 0.0
        used, widest = used + tall, max(widest, width)
        placed.append(piece + complex(left, -used))
    return np.concatenate(placed)
