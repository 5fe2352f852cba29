"""The many-labels sampler as a PyMC step."""

from typing import Any, ClassVar

from graphbayes.sampling.many_labels.chain import ManyLabelsChain, ManyLabelsMoves
from graphbayes.sampling.step import Point, Step


class ManyLabelsStep(Step):
    """Sparse updates of f and c that need no matrix over pairs of labelled nodes."""

    name = "many_labels"
    roles = ("c", "slopes", "f", "z")
    stats_dtypes_shapes: ClassVar = {"sweeps": (int, []), "runaway": (bool, [])}

    def prepare(self) -> None:
        self._moves = ManyLabelsMoves(self.problem)

    def start_chain(self) -> None:
        self._chain = ManyLabelsChain(self._moves)

    def update(self, point: Point) -> tuple[Point, dict[str, Any]]:
        layout, chain = self.layout, self._chain
        if self.ran_away(layout.log_c(point)):
            return point, {"sweeps": 0, "runaway": True}
        outcome, f = self.problem.outcome, layout.read(point, "f")
        labelled = self.problem.data.labels.positions
        z = layout.read(point, "z", labelled)
        if not outcome.agrees(z):
            z = outcome.draw_latent(f[:, labelled], self.rng)
        chain.log_c = layout.log_c(point)
        chain.state.place(f, z, layout.read(point, "slopes"))
        sweeps = chain.advance(self.rng, self.tune)
        f, slopes = chain.state.f(), chain.state.slopes
        z = f + self.rng.standard_normal(f.shape)
        z[:, labelled] = chain.state.z()
        point = layout.write(point, c=chain.log_c, slopes=slopes, f=f, z=z)
        return point, {"sweeps": sweeps, "runaway": False}
