"""What the latest fits worked out, kept so that an update or an explanation need not repeat it."""

from typing import Any
from weakref import WeakKeyDictionary

from graphbayes.support import sizes

_kept: WeakKeyDictionary[Any, tuple[Any, float]] = WeakKeyDictionary()


def remember(owner: Any, value: Any, size: float) -> None:
    """For as long as the owner lives, and the later values leave room for its `size` in bytes."""
    if size <= sizes.ARRAY_BYTES:
        _kept[owner], total = (value, size), 0.0
        for key, (_, one) in list(_kept.items())[::-1]:
            if (total := total + one) > sizes.ARRAY_BYTES:
                _kept.pop(key, None)


def recall(owner: Any) -> Any:
    return _kept.get(owner, (None,))[0]
