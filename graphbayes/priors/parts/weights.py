"""The parts' names, and their weights as users state them."""

from collections.abc import Iterator, Mapping
from typing import Any

from graphbayes.errors import InputError
from graphbayes.inputs.data import Data
from graphbayes.inputs.values import Values
from graphbayes.priors.parts.embedding import FEW_COLUMNS
from graphbayes.support.checks import positive_number

_DIRECTED = ("shared_sources", "shared_targets")
GRAPH_PARTS = ("laplacian", "shared_neighbours", "degree", "role", *_DIRECTED)
FEATURE_PARTS = (
    "own_features", "neighbour_features", "smoothed_features", "nonlinear_features",
    "leading_features", "unranked_features",
)  # fmt: skip
PARTS = GRAPH_PARTS + FEATURE_PARTS
#: These tell an arc from its reverse.
USING_DIRECTION = ("degree", "role", *_DIRECTED, "neighbour_features")
#: With fewer labels than the embedding has columns, they cannot find its useful axes themselves.
_FEW_LABELS = 256


def parts_for(data: Data) -> tuple[str, ...]:
    """Those that the search considers."""
    left_out = set(_DIRECTED if data.graph.arcs is None else ())
    if data.features is None:
        left_out.update(FEATURE_PARTS)
    elif data.features.values.shape[1] <= FEW_COLUMNS or len(data.labels.positions) > _FEW_LABELS:
        left_out.add("leading_features")
    few = data.features is not None and data.features.values.shape[1] <= FEW_COLUMNS
    if not (few and isinstance(data.labels, Values)):
        left_out.add("unranked_features")
    return tuple(name for name in PARTS if name not in left_out)


class Weights(Mapping[str, float]):
    """Positive weights by name, of parts or of networks. Unlike a dict, it can be hashed."""

    def __init__(self, given: Any, what: str = "weights") -> None:
        names = PARTS if what == "weights" else None
        if not hasattr(given, "items") or (names and set(dict(given.items())) - set(names)):
            wanted = f"some of {', '.join(names)}" if names else "the networks' names"
            raise InputError(f"{what} must map {wanted} to numbers, not {given!r:.200}.")
        checked = {
            str(name): positive_number(f"The weight of {name}", value, or_zero=True)
            for name, value in given.items()
        }
        self._weights = {
            name: checked[name] for name in names or sorted(checked) if checked.get(name)
        }
        if not self._weights:
            raise InputError(f"{what} must have at least one weight above 0.")

    @property
    def shares(self) -> dict[str, float]:
        total = sum(self.values())
        return {name: weight / total for name, weight in self.items()}

    def __getitem__(self, name: str) -> float:
        return self._weights[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._weights)

    def __len__(self) -> int:
        return len(self._weights)

    def __hash__(self) -> int:
        return hash(tuple(self.items()))

    def __repr__(self) -> str:
        return repr(self._weights)
