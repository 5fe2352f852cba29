"""All that a `Fit` holds beside its draws, and so all that a saved file must hold too."""

from dataclasses import dataclass

from graphbayes.inputs.data import Data
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.results.diagnostics import Check
from graphbayes.sampling.held_out import HeldOut
from graphbayes.sampling.values.left_out import LeftOut
from graphbayes.sampling.weights import MeanWeights
from graphbayes.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Record:
    data: Data
    prior: LaplacianPrior
    #: Positions in the graph of the nodes in `idata.posterior`.
    tracked: Ints
    checks: tuple[Check, ...]
    #: Why the fit cannot be trusted; empty if it converged.
    faults: tuple[str, ...]
    #: Choices and approximations that were made for the user.
    notes: tuple[str, ...]
    interrupted: bool
    exact: bool = True
    #: Each node's probability of each class. These two are None in a fit from a format 1 file.
    probabilities: Floats | None = None
    held_out: HeldOut | None = None
    #: For numbers and counts, in place of those two.
    left_out: LeftOut | None = None
    #: None in formats 1 and 2, and where f was sampled node by node on a large graph.
    weights: MeanWeights | None = None
    #: What the labels showed while the prior was chosen.
    findings: tuple[str, ...] = ()
    #: Whether the prior's parts were scaled as they are in files of formats 1 and 2.
    old_scaling: bool = False
