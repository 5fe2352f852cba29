"""The collapsed sampler as PyMC steps."""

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
        if not self.problem.probit.agrees(z):
            raise InputError("z must start at finite values that agree with the labels.")
        level = (layout.read(point, "f") - layout.linear(point)) @ self.problem.design[0]
        coefficients = np.column_stack([level, layout.read(point, "slopes")])
        self._chain.place(State(layout.log_c(point), z, coefficients), self.rng)


class DeferredCollapsedStep(CollapsedStep):
    """The same chain for `fit`, which draws f afterwards, in batches and only for kept draws.

    f and the unlabelled z in the point go stale, and draws are made ahead, so this must be the
    model's only step. Every chain takes its tuning from the `pilot`.
    """

    def __init__(self, *args: Any, pilot: CollapsedChain, **options: Any) -> None:
        self._pilot = pilot
        super().__init__(*args, **options)

    def prepare(self) -> None:
        pass

    def start_chain(self) -> None:
        self._chain = self._pilot.branch()
        self._z: Floats | None = None
        self._ahead: list[Draw] = []

    def update(self, point: Point) -> tuple[Point, dict[str, Any]]:
        if self._z is None:
            self._place(point)
            self._z = self.layout.read(point, "z")
        if self._stopped:
            return point, _STOPPED
        if not self._ahead:
            self._ahead = self._chain.advance(self.rng, tune=False, ahead=True)[::-1]
        draw = self._ahead.pop()
        for row, values in zip(self._z, draw.z, strict=True):
            row[self.problem.data.labels.positions] = values
        point = self.layout.write(point, c=draw.log_c, slopes=draw.coefficients[:, 1:], z=self._z)
        return point, _STOPPED if self.ran_away(draw.log_c) else _stats(draw)
