"""The collapsed sampler as PyMC steps."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from graphbayes.errors import InputError
from graphbayes.sampling.collapsed.block import LabelledBlock, labelled_block
from graphbayes.sampling.collapsed.chain import CollapsedChain, Draw
from graphbayes.sampling.collapsed.kriging import Kriging, Latent
from graphbayes.sampling.collapsed.moves import State
from graphbayes.sampling.step import Point, Step
from graphbayes.support.arrays import Floats

_STOPPED = {"sweeps": 0, "bounces": 0, "runaway": True}


def _stats(draw: Draw) -> dict[str, Any]:
    return {"sweeps": draw.sweeps, "bounces": draw.bounces, "runaway": False}


class CollapsedStep(Step):
    """Sweeps of c and the labelled nodes' z with f integrated out, then f and the other z.

    The number of sweeps to a draw is tuned during warm-up.
    """

    name = "collapsed"
    roles: ClassVar[tuple[str, ...]] = ("c", "slopes", "f", "z")
    stats_dtypes_shapes: ClassVar = {
        "sweeps": (int, []),
        "bounces": (int, []),
        "runaway": (bool, []),
    }

    block: LabelledBlock

    def prepare(self) -> None:
        self.block = labelled_block(self.problem)

    def start_chain(self) -> None:
        self._chain = CollapsedChain(self.block)

    def update(self, point: Point) -> tuple[Point, dict[str, Any]]:
        if self.ran_away(self.layout.log_c(point)):
            return point, _STOPPED
        self._place(point)
        (draw,) = self._chain.advance(self.rng, self.tune)
        slopes = draw.coefficients[:, 1:]
        latent = Latent(np.exp([draw.log_c]), draw.z[None], slopes[None])
        f = self._kriging.everywhere(latent, self.rng)[0]
        z = f + self.rng.standard_normal(f.shape)
        z[:, self.problem.data.labels.positions] = draw.z
        return self.layout.write(point, c=draw.log_c, slopes=slopes, f=f, z=z), _stats(draw)

    @cached_property
    def _kriging(self) -> Kriging:
        return Kriging(self.block, self.block.nodes[:0])

    def _place(self, point: Point) -> None:
        layout = self.layout
        z = layout.read(point, "z", self.problem.data.labels.positions)
        if not self.problem.outcome.agrees(z):
            raise InputError("z must start at finite values that agree with the labels.")
        level = self.block.level_of(layout.read(point, "f") - layout.linear(point))
        coefficients = np.column_stack([level, layout.read(point, "slopes")])
        self._chain.place(State(layout.log_c(point), z, coefficients), self.rng)


class DeferredCollapsedStep(CollapsedStep):
    """The same chain for `fit`, which draws f afterwards, in batches and only for kept draws.

    f and the unlabelled z in the point go stale, and the `chains` are made ahead from starts of
    their own. So this must be the model's only step, and PyMC must run its chains in sequence.
    """

    def __init__(self, *args: Any, chains: list[Iterator[list[Draw]]], **options: Any) -> None:
        self._chains = iter(chains)
        super().__init__(*args, **options)

    def prepare(self) -> None:
        self._z: Floats | None = None

    def start_chain(self) -> None:
        self._draws = itertools.chain.from_iterable(next(self._chains))

    def update(self, point: Point) -> tuple[Point, dict[str, Any]]:
        if self._stopped:
            return point, _STOPPED
        draw, name = next(self._draws), self.layout.names["z"]
        point = self.layout.write(point, c=draw.log_c, slopes=draw.coefficients[:, 1:])
        # Written in place, for a copy of z at every node would cost more than the draw.
        self._z = point[name] = point[name].copy() if self._z is None else self._z
        self._z[..., self.problem.data.labels.positions] = self.layout.as_stored(draw.z)
        return point, _STOPPED if self.ran_away(draw.log_c) else _stats(draw)
