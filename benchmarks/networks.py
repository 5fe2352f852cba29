"""The graph neural networks that features.py runs as peers, and LINK.

Each has 64 hidden units, dropout 0.5 and 200 epochs. It trains on four fifths of the labels; the
rest pick the best epoch and a temperature.
"""

import time
from typing import Any

import numpy as np
import torch
from scipy import sparse
from scipy.optimize import minimize_scalar
from sklearn.linear_model import LogisticRegressionCV
from torch.nn import functional
from torch_geometric import nn

NETWORKS = ("GCN", "APPNP", "GraphSAGE")
HIDDEN, EPOCHS = 64, 200


class Product(torch.autograd.Function):
    """A fixed sparse matrix times x. PyTorch's own transposes it anew in each backward pass."""

    @staticmethod
    def forward(
        context: Any, matrix: torch.Tensor, transposed: torch.Tensor, x: torch.Tensor
    ) -> Any:
        context.transposed = transposed
        return matrix @ x.contiguous()

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> Any:
        return None, None, context.transposed @ gradient.contiguous()


class Symmetric:
    def message_and_aggregate(self, adj_t: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
        return Product.apply(adj_t, adj_t, x)


class Convolution(Symmetric, nn.GCNConv):
    pass


class PageRank(Symmetric, nn.APPNP):
    pass


class Projection(torch.nn.Linear):
    """Takes a dense matrix, or a sparse one with its transpose."""

    def forward(self, x: Any) -> torch.Tensor:
        if not isinstance(x, list):
            return super().forward(x)
        return Product.apply(*x, self.weight.T) + self.bias


class Layer(torch.nn.Module):
    """GraphSAGE projects before it averages, which is the same as `SAGEConv` and far cheaper."""

    def __init__(self, kind: str, columns: int, outputs: int) -> None:
        super().__init__()
        self.kind, self.own, self.near = kind, *(Projection(columns, outputs) for _ in range(2))
        self.convolution = Convolution(outputs, outputs, cached=True)
        self.convolution.lin = torch.nn.Identity()

    def forward(self, x: Any, links: torch.Tensor) -> torch.Tensor:
        if self.kind == "GCN":
            return self.convolution(self.own(x), links)
        if self.kind == "APPNP":
            return self.own(x)
        degree = links.crow_indices().diff().clamp(min=1)[:, None]
        return self.own(x) + Product.apply(links, links, self.near(x)) / degree


class Network(torch.nn.Module):
    def __init__(self, kind: str, columns: int, classes: int) -> None:
        super().__init__()
        self.first, self.second = Layer(kind, columns, HIDDEN), Layer(kind, HIDDEN, classes)
        self.spread = PageRank(K=10, alpha=0.1, cached=True) if kind == "APPNP" else None

    def forward(self, x: Any, links: torch.Tensor) -> torch.Tensor:
        x = self.second(functional.dropout(self.first(x, links).relu(), 0.5, self.training), links)
        return self.spread(x, links) if self.spread else x


def _sparse_tensor(matrix: Any) -> torch.Tensor:
    matrix = sparse.csr_array(matrix, dtype=np.float32)
    matrix.sort_indices()
    places = (matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))
    return torch.sparse_csr_tensor(*places, matrix.data, matrix.shape)


def _inputs(features: sparse.csr_array) -> Any:
    if features.nnz < 0.02 * np.prod(features.shape):
        return [_sparse_tensor(features), _sparse_tensor(features.T)]
    x = torch.tensor(features.toarray(), dtype=torch.float32)
    return (x - x.mean(0)) / x.std(0) if x.shape[1] < 50 else x


def train(
    kind: str,
    adjacency: sparse.csr_array,
    features: sparse.csr_array,
    known: np.ndarray,
    codes: np.ndarray,
    seed: int,
) -> tuple[np.ndarray, float]:
    """Every node's probabilities, and the seconds taken."""
    started, _ = time.perf_counter(), torch.manual_seed(seed)
    x, links = _inputs(features), _sparse_tensor(adjacency)
    order, y, nodes = torch.randperm(len(known)), torch.tensor(codes), torch.tensor(known)
    held, used = order[: len(known) // 5], order[len(known) // 5 :]
    network = Network(kind, features.shape[1], int(codes.max()) + 1)
    optimiser = torch.optim.Adam(network.parameters(), lr=0.01, weight_decay=5e-4)
    least, best = np.inf, x

    def held_out_loss(logits: torch.Tensor) -> float:
        return float(functional.cross_entropy(logits[nodes[held]], y[held]))

    for _ in range(EPOCHS):
        optimiser.zero_grad()
        functional.cross_entropy(network.train()(x, links)[nodes[used]], y[used]).backward()
        optimiser.step()
        with torch.no_grad():
            logits = network.eval()(x, links)
        if held_out_loss(logits) < least:
            least, best = held_out_loss(logits), logits
    heat = minimize_scalar(lambda t: held_out_loss(best * np.exp(t)), bounds=(-2, 2)).x
    return (best * np.exp(heat)).softmax(1).numpy(), time.perf_counter() - started


def link(
    adjacency: sparse.csr_array, known: np.ndarray, codes: np.ndarray
) -> tuple[np.ndarray, float]:
    """Logistic regression on the adjacency matrix's rows."""
    started = time.perf_counter()
    model = LogisticRegressionCV(scoring="neg_log_loss", max_iter=1000).fit(adjacency[known], codes)
    return model.predict_proba(adjacency), time.perf_counter() - started
