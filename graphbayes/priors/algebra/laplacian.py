"""A graph's Laplacian, with its null space found by counting components."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from graphbayes.errors import InputError
from graphbayes.inputs.graph import Graph
from graphbayes.support.arrays import Floats, Ints


class Laplacian:
    """L = D - A, or I - D^-1/2 A D^-1/2. An isolated node has a zero row in both.

    Attributes
    ----------
    component : (n,) each node's component
    level : (n,) the unit null vector that spans the whole graph: constant, or D^1/2 1
    null : (n, components) sparse orthonormal basis of the null space
    unit : what the matrix scales with: the mean edge weight, or 1 if it is normalised
    """

    def __init__(self, adjacency: sparse.csr_array, normalized: bool) -> None:
        if not adjacency.nnz:
            raise InputError("The graph has no edges, so no node says anything of another.")
        self.n = adjacency.shape[0]
        degree = adjacency.sum(axis=1)
        mean_weight = float(adjacency.data.mean())
        self.unit = 1.0 if normalized else mean_weight
        self.linked = int(np.count_nonzero(degree))
        mass = np.where(degree > 0, degree, mean_weight) if normalized else np.ones(self.n)
        self.scaling = sparse.diags_array(mass**-0.5)
        self.adjacency = adjacency
        self.matrix = sparse.csr_array(
            self.scaling @ (sparse.diags_array(degree) - adjacency) @ self.scaling
        )
        self.upper_bound = 2 * float(self.matrix.diagonal().max())
        self.components, self.component = connected_components(adjacency, directed=False)
        self.sizes = np.bincount(self.component)
        self.level = np.sqrt(mass / mass.sum())
        within = np.sqrt(mass / np.bincount(self.component, mass)[self.component])
        self.null = sparse.csr_array((within, (np.arange(self.n), self.component)))
        self.cache: dict[str, Any] = {}

    def project(self, x: Floats) -> Floats:
        """Columns of x without their part in the null space."""
        return x - self.null @ (self.null.T @ x)

    def members(self, component: int) -> Ints:
        return np.flatnonzero(self.component == component)

    def incidence(self) -> sparse.csr_array:
        """B, of shape (edges, n), with B'B = L."""
        edges = sparse.triu(self.adjacency, format="coo")
        root, rows = np.sqrt(edges.data), np.arange(edges.nnz)
        signed = sparse.csr_array(
            (np.r_[root, -root], (np.r_[rows, rows], np.r_[edges.row, edges.col])),
            shape=(edges.nnz, self.n),
        )
        return signed @ self.scaling

    @cached_property
    def block_spectra(self) -> list[tuple[Ints, Floats, Floats]]:
        """Each component's nodes, non-null eigenvalues and eigenvectors. Dense."""
        spectra = []
        for component in np.flatnonzero(self.sizes > 1).tolist():
            nodes = self.members(component)
            null = self.level[nodes] / np.linalg.norm(self.level[nodes])
            block = self.matrix[nodes][:, nodes].toarray()
            # Lifted to the top, the null vector cannot mix with nearly null ones.
            block += 4 * block.diagonal().max() * np.outer(null, null)
            values, vectors = np.linalg.eigh(block)
            spectra.append((nodes, np.maximum(values[:-1], 0), vectors[:, :-1]))
        return spectra


def laplacian_of(graph: Graph, normalized: bool) -> Laplacian:
    key = ("laplacian", normalized)
    if key not in graph.cache:
        graph.cache[key] = Laplacian(graph.adjacency, normalized)
    return graph.cache[key]
