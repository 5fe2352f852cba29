"""The graph neural networks that features.py runs as peers, and LINK.

Each has 64 hidden units, dropout 0.5 and 200 epochs. It trains on four fifths of the labels; the
rest pick the best epoch and a temperature.
"""

import time

import numpy as np
import torch
from scipy import sparse
from scipy.optimize import minimize_scalar
from sklearn.linear_model import LogisticRegressionCV
from torch.nn import functional
from torch_geometric import nn
from torch_geometric.utils import to_torch_csr_tensor

NETWORKS = ("GCN", "APPNP", "GraphSAGE")
HIDDEN, EPOCHS = 64, 200


class Network(torch.nn.Module):
    def __init__(self, kind: str, columns: int, classes: int) -> None:
        super().__init__()
        layer = {
            "GCN": lambda *sizes: nn.GCNConv(*sizes, cached=True),
            "APPNP": torch.nn.Linear,
            "GraphSAGE": nn.SAGEConv,
        }[kind]
        self.first, self.second = layer(columns, HIDDEN), layer(HIDDEN, classes)
        self.spread = nn.APPNP(K=10, alpha=0.1, cached=True) if kind == "APPNP" else None

    def forward(self, x: torch.Tensor, links: torch.Tensor) -> torch.Tensor:
        graph = () if self.spread else (links,)
        x = functional.dropout(self.first(x, *graph).relu(), 0.5, self.training)
        x = self.second(x, *graph)
        return self.spread(x, links) if self.spread else x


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
    x = torch.tensor(features.toarray(), dtype=torch.float32)
    if x.shape[1] < 50:
        x = (x - x.mean(0)) / x.std(0)
    links = to_torch_csr_tensor(torch.tensor(np.array(adjacency.nonzero())).long(), size=len(x))
    order, y, nodes = torch.randperm(len(known)), torch.tensor(codes), torch.tensor(known)
    held, used = order[: len(known) // 5], order[len(known) // 5 :]
    network = Network(kind, x.shape[1], int(codes.max()) + 1)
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
