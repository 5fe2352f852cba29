"""All that a `Fit` holds beside its draws, and so all that a saved file must hold too."""

from dataclasses import dataclass

from graphbayes.inputs.data import Data
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.results.diagnostics import Check
from graphbayes.support.arrays import Ints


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
