"""The parts' names, and their weights as users state them."""

from collections.abc import Iterator, Mapping
from typing import Any

from graphbayes.errors import InputError
from graphbayes.support.checks import positive_number

GRAPH_PARTS = ("laplacian", "shared_neighbours")
FEATURE_PARTS = ("own_features", "neighbour_features", "smoothed_features", "nonlinear_features")
PARTS = GRAPH_PARTS + FEATURE_PARTS


class Weights(Mapping[str, float]):
    """Positive weights by part, in the order of `PARTS`. Unlike a dict, it can be hashed."""

    def __init__(self, given: Any) -> None:
        if not hasattr(given, "items") or set(dict(given.items())) - set(PARTS):
            raise InputError(
                f"weights must map some of {', '.join(PARTS)} to numbers, not {given!r:.200}."
            )
        checked = {
            name: positive_number(f"The weight of {name}", value, or_zero=True)
            for name, value in given.items()
        }
        self._weights = {name: checked[name] for name in PARTS if checked.get(name)}
        if not self._weights:
            raise InputError("weights must give at least one part a weight above 0.")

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
