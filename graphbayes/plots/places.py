"""Where the user wants the nodes drawn: at points, or as the shapes of a map."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.path import Path

from graphbayes.errors import InputError, examples
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.objects import is_a
from graphbayes.inputs.rows import by_node
from graphbayes.support.arrays import Floats


def given_places(pos: Any, graph: Graph) -> tuple[Floats, list[Path] | None]:
    """Each node's point, and its outline if `pos` holds polygons."""
    if isinstance(pos, str):
        return _embedding(pos, graph), None
    table, rows = by_node(pos, graph, "pos")
    if (rows < 0).any():
        raise InputError(f"pos has no place for the nodes {examples(graph.nodes[rows < 0])}.")
    table, outlines = pd.DataFrame(table).iloc[rows], None
    if is_a(pos, "geopandas", "GeoPandasBase"):
        column = table[pos.geometry.name] if pos.ndim == 2 else table.iloc[:, 0]
        if any(shape is None or shape.is_empty for shape in column):
            raise InputError("pos has a missing or empty shape. Give every node one.")
        table = [shape.representative_point().coords[0][:2] for shape in column]
        if all("Polygon" in shape.geom_type for shape in column):
            outlines = [_outline(shape) for shape in column]
    try:
        points = np.asarray(table, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape != (graph.n, 2) or not np.isfinite(points).all():
        raise InputError(f"pos must give two finite numbers for each of the {graph.n} nodes.")
    return points, outlines


def _embedding(name: str, graph: Graph) -> Floats:
    usable = {key: x for key, x in graph.embeddings.items() if x.shape == (graph.n, 2)}
    if name not in usable:
        raise InputError(
            f"pos={name!r} is not among the arrays that the AnnData's obsm had at the fit "
            f"({examples(usable, 10) or 'none; a saved fit keeps none'}). Pass the array itself."
        )
    return usable[name]


def _outline(shape: Any) -> Path:
    # In its normal form a hole runs the other way round, which is how Matplotlib knows it.
    shape = shape.normalize()
    polygons = getattr(shape, "geoms", [shape])
    rings = (ring for polygon in polygons for ring in (polygon.exterior, *polygon.interiors))
    return Path.make_compound_path(*(Path(np.array(x.coords)[:, :2], closed=True) for x in rings))
