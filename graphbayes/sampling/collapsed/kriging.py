"""f given the labelled nodes' z and c, for many draws at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from graphbayes.sampling.collapsed.block import LabelledBlock
from graphbayes.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Latent:
    """Draws of c (draws,), labelled z (draws, fields, m) and slopes (draws, fields, covariates)."""

    c: Floats
    z: Floats
    slopes: Floats

    def __getitem__(self, draws: slice | Ints) -> "Latent":
        return Latent(self.c[draws], self.z[draws], self.slopes[draws])


class Kriging:
    """Draws of the fields, of shape (draws, fields, nodes)."""

    def __init__(self, block: LabelledBlock, nodes: Ints) -> None:
        self.block, self.nodes = block, nodes
        self._design = block.problem.design[:, nodes]
        rows = block.factor[np.searchsorted(block.nodes, nodes)]
        # Whitened modes: those the labels see, then those they do not. Working in these, with
        # no prior draw to cancel, keeps the digits when variances span many orders.
        seen = rows @ block.right
        unseen = rows - seen @ block.right.T
        unseen_rank = rows.shape[1] - block.right.shape[1]
        if 0 < unseen_rank < rows.shape[1] // 2:
            probes = np.random.default_rng(0).standard_normal((rows.shape[1], unseen_rank))
            for _ in range(2):
                probes = np.linalg.qr(probes - block.right @ (block.right.T @ probes))[0]
            unseen = unseen @ probes
        self.modes = np.hstack([seen, unseen]).T if unseen_rank else seen.T

    def at_nodes(self, latent: Latent, rng: np.random.Generator) -> Floats:
        """At `nodes`: a seen mode of variance s is N(s r / (1 + s), s / (1 + s)) given r."""
        coefficients, rotated, c, _ = self.residuals(latent, rng)
        seen = self.block.right.shape[1]
        spectrum = self.block.spectrum[:seen]
        white = rng.standard_normal((len(c), len(self.modes)))
        root = np.sqrt(c + spectrum)
        rotated[:, :seen] *= np.sqrt(spectrum)
        rotated[:, :seen] /= root
        white[:, :seen] += rotated[:, :seen]
        white[:, :seen] /= root
        white[:, seen:] /= np.sqrt(c)
        fields = white @ self.modes
        fields += np.dot(coefficients, self._design)
        return fields.reshape(*latent.z.shape[:2], -1)

    def everywhere(self, latent: Latent, rng: np.random.Generator) -> Floats:
        """At every node: a prior draw, plus K times the weights of its misfit to z."""
        block, problem = self.block, self.block.problem
        if problem.covariance.explicit:
            return self.whole.at_nodes(latent, rng)
        labelled = problem.data.labels.positions
        coefficients, rotated, c, _ = self.residuals(latent, rng)
        prior = problem.covariance.draw(rng, len(c)).T / np.sqrt(c)
        misfit = rotated - prior[:, labelled] @ block.basis - rng.standard_normal(rotated.shape)
        weights = np.zeros((problem.covariance.n, len(c)))
        weights[labelled] = block.basis @ (misfit / (c + block.spectrum)).T
        prior += problem.covariance.apply(weights).T
        prior += coefficients @ problem.design
        return prior.reshape(*latent.z.shape[:2], -1)

    @cached_property
    def whole(self) -> "Kriging":
        n = self.block.problem.covariance.n
        return self if len(self.nodes) == n else Kriging(self.block.on_all_nodes(), np.arange(n))

    def residuals(self, latent: Latent, rng: np.random.Generator) -> tuple[Floats, ...]:
        """Draw the level. Return, with a row for each field: the coefficients, the rotated r, c,
        and how far the level strayed from its conditional mean."""
        block = self.block
        draws, fields, m = latent.z.shape
        c = np.repeat(latent.c, fields)[:, None]
        slopes = latent.slopes.reshape(draws * fields, -1)
        rotated = latent.z.reshape(-1, m) @ block.basis
        if slopes.size:
            rotated -= slopes @ block.rotated_design[1:]
        along = block.rotated_design[0]
        weights = c + block.spectrum
        np.divide(along, weights, out=weights)
        weights *= c
        precision = weights @ along + c[:, 0] * block.precisions[0]
        level = np.einsum("ij,ij->i", weights, rotated) / precision
        level += (stray := rng.standard_normal(len(c)) / np.sqrt(precision))
        rotated -= np.outer(level, along)
        return np.column_stack([level, slopes]), rotated, c, stray
