"""The names along each dimension, for PyMC's model and ArviZ's container."""

import numpy as np
import pandas as pd

from graphbayes.inputs.data import Data
from graphbayes.inputs.graph import node_index


def coordinates(data: Data) -> dict[str, np.ndarray]:
    nodes = node_coordinates(data.graph.nodes)
    coords = {"node": nodes, "labelled_node": nodes[data.labels.positions]}
    if data.covariates.names:
        coords["covariate"] = node_coordinates(pd.Index(data.covariates.names))
    if not data.labels.binary:
        coords["class"] = node_coordinates(node_index(data.labels.classes))
        coords["contrast"] = np.arange(len(data.labels.classes) - 1)
    return coords


def node_coordinates(nodes: pd.Index) -> np.ndarray:
    """Ids as xarray and netCDF take them: integers and strings as they are, others as text."""
    if nodes.dtype.kind in "iu":
        return nodes.to_numpy()
    names = [str(node).encode(errors="backslashreplace").decode() for node in nodes]
    return np.array(names if len(set(names)) == len(names) else [*map(repr, nodes)], dtype=object)
