"""A PyMC variable from its log-density, a way to draw it and a starting point.

`pm.CustomDist` does the same, but makes a class for each variable and registers it for good. Its
functions would keep every fitted graph's eigenvectors in memory.
"""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.graph import Apply
from pytensor.tensor.random.op import RandomVariable

PYTENSOR_3 = hasattr(pt.random, "shared_rng")


class Handle:
    """How an operation refers to something large.

    PyTensor's rewriters cache every operation that they see. So this reference is weak, and each
    node of the operation keeps the target alive instead.
    """

    def __init__(self, target: Any) -> None:
        self._reference = weakref.ref(target)

    def __call__(self) -> Any:
        return self._reference()

    def kept_by(self, node: Apply) -> Apply:
        node.tag.keeps_alive = self()
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        return Handle, (self(),)


@dataclass(frozen=True, eq=False)
class Definition:
    """Each function takes the parameters: `logp` after the value, `random` before rng and size."""

    name: str
    signature: str
    logp: Callable[..., Any]
    random: Callable[..., Any]
    start: Callable[..., Any]

    def variable(self, name: str, *parameters: Any, **options: Any) -> Any:
        """Add one to the current model."""
        return _Distribution(name, *parameters, definition=self, **options)

    def unnamed(self, *parameters: Any) -> Any:
        """One that belongs to no model."""
        return _Distribution.dist(*parameters, definition=self)


class _Op(RandomVariable):
    __props__ = (*RandomVariable.__props__, "definition")

    def __init__(self, definition: Handle, **props: Any) -> None:
        super().__init__(**props)
        self.definition = definition
        self._print_name = (self.name, rf"\operatorname{{{self.name}}}")

    def make_node(self, *inputs: Any) -> Apply:
        return self.definition.kept_by(super().make_node(*inputs))

    def __str__(self) -> str:
        return f"{self.name}_rv"

    def rng_fn(self, rng: Any, *inputs: Any) -> Any:
        return self.definition().random(*inputs[:-1], rng, inputs[-1])


@_logprob.register(_Op)
def _logp(op: _Op, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    return op.definition().logp(values[0], *parameters)


@_support_point.register(_Op)
def _start(op: _Op, rv: Any, rng: Any, size: Any, *parameters: Any) -> Any:
    return op.definition().start(*parameters)


class _Distribution(pm.Distribution):
    rv_type = _Op

    @classmethod
    def dist(cls, *parameters: Any, **options: Any) -> Any:
        return super().dist([pt.as_tensor_variable(each) for each in parameters], **options)

    @classmethod
    def rv_op(cls, *parameters: Any, definition: Definition, **options: Any) -> Any:
        op = _Op(
            Handle(definition),
            name=definition.name,
            signature=definition.signature,
            dtype="float64",
        )
        if not PYTENSOR_3:
            return op(*parameters, **options)
        options = {"rng": pt.random.shared_rng(seed=None), "return_next_rng": True} | options
        return op(*parameters, **options)[1]
