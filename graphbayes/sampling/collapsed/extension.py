"""From the labelled nodes to all nodes: exact conditional probabilities, and thinned draws.

Let the *nugget* be the least c of any draw. Then z is f plus noise of variance nugget / c, which
is called u, plus the rest of its noise. Given u, f has the mean K (K + nugget I)^-1 u for every c,
and a covariance that c only scales. So one matrix of loadings serves all the draws.
"""

import threading
from contextlib import closing

import numpy as np

from graphbayes.sampling.collapsed.kriging import Kriging, Latent
from graphbayes.sampling.collapsed.signal import mode_given
from graphbayes.sampling.shared_noise import noise_groups, turned
from graphbayes.support import sizes
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.lanes import LANES
from graphbayes.support.parallel import batches, in_threads

_BATCH_FIELDS, _BATCH_VALUES = 256, 2**22
#: Probabilities are computed for as many draws at once as stay in the cache.
_CACHED_VALUES = 2**16


class Extension:
    """Extends the `chosen` draws. The other draws refine their mean."""

    def __init__(
        self, kriging: Kriging, latent: Latent, chosen: Ints, rng: np.random.Generator
    ) -> None:
        self._block = block = kriging.block
        self._problem, self._covariance = block.problem, block.problem.covariance
        self._nugget, self._c = float(latent.c.min()), latent.c[chosen]
        self._roots = np.sqrt(block.spectrum + self._nugget)
        #: Single precision has a narrow range, so what it holds is at this sqrt(c), and not at 1.
        self._unit = float(np.sqrt(np.median(latent.c)))
        self._draw_weights(kriging, latent, chosen, rng)
        self._loadings: Floats | None = None
        self._noise: Floats | None = None
        self._unseen: Floats | None = None
        n, modes = self._covariance.n, len(self._roots)
        self._width = LANES * int(np.clip(_BATCH_VALUES // (LANES * n), 1, 4))
        if self._covariance.explicit or len(block.nodes) == n:
            self._load_from_factor(kriging)
            return
        self._covariance.prepare()
        repaid = modes < 2 * len(chosen) * self._problem.outcome.fields
        if repaid and 4 * n * modes <= sizes.ARRAY_BYTES:
            loadings, parts = np.empty((modes, n), np.float32), batches(modes, self._width)
            identity = np.eye(modes) / self._unit
            solved = in_threads(lambda part: self._field(identity[part]), parts, "Solving")
            for part, rows in zip(parts, solved, strict=True):
                loadings[part] = rows
            self._loadings = loadings

    def run(
        self,
        thinned: Floats | None,
        chains: int,
        pressed: threading.Event,
        rng: np.random.Generator,
    ) -> tuple[Floats, int]:
        """The mean probabilities, (n, classes), and how many draws were made before Ctrl-C.

        `thinned[d]` receives draw d's soft labels. The chains take turns, to end equally long.
        """
        outcome, n, draws = self._problem.outcome, self._covariance.n, len(self._c)
        if thinned is not None or self._unseen is None:
            self._noise = self._draw_noise(thinned, rng)
        noise, variances = self._noise, self._variances()
        order = np.arange(draws).reshape(chains, -1).T.ravel()
        correction = outcome.as_f(self._mean(self._correction[None])[0])

        def extend(job: tuple[slice, np.random.Generator]) -> tuple[Floats, int]:
            part, generator = job
            total, chosen = np.zeros((n, outcome.fields + 1)), order[part]
            means, c = self._mean(self._weights[chosen]), self._c[chosen]
            ratios, spreads = (x.astype("f") for x in (self._unit / np.sqrt(c), self._spread(c)))
            for some in batches(len(c), max(1, _CACHED_VALUES // total.size)):
                centres = outcome.as_f(means[some]) + np.multiply.outer(spreads[some], correction)
                given = outcome.probabilities(centres, np.outer(ratios[some] ** 2, variances))
                total += given[0] if len(given) == 1 else given.sum(axis=0)
            if thinned is not None and noise is not None:
                for d, mean, ratio in zip(chosen, means, ratios, strict=True):
                    mean += turned(noise[d % len(noise)], generator) * ratio
                    thinned[d] = outcome.soft_label(outcome.as_f(mean))
            return total, part.stop

        parts, total = batches(draws, max(1, self._width // outcome.fields)), np.zeros(())
        jobs = zip(parts, rng.spawn(len(parts)), strict=True)
        with closing(in_threads(extend, jobs, "Predicting every node")) as results:
            for more, made in results:
                total = more + total
                if pressed.is_set() and thinned is not None and made >= chains:
                    break
        return total / np.sum(total, axis=1, keepdims=True), made

    @property
    def approximations(self) -> tuple[str, ...]:
        if self._unseen is not None or self._noise is None:
            return ()
        count = len(self._noise) * self._noise.shape[1]
        # The derivative of Phi(mean / sqrt(1 + variance)) in log variance is at most 0.121.
        error = 0.121 * np.sqrt(2 / count)
        return (
            f"The nodes' conditional variances are estimated from {count:,} simulated fields, "
            f"which gives a probability a standard error of at most {error:.3f}.",
        )

    def _spread(self, c: Floats) -> Floats:
        """A typical z's prior deviation."""
        return np.sqrt(1 + self._covariance.typical_variance / c)

    def _draw_weights(
        self, kriging: Kriging, latent: Latent, chosen: Ints, rng: np.random.Generator
    ) -> None:
        """The chosen draws' whitened u and coefficients, and the error in their mean.

        Every draw's conditional mean goes into that error's estimate. Adding it back removes the
        part of the Monte Carlo error that is linear in f, which rules where probabilities are flat.
        """
        block, fields = self._block, latent.z.shape[1]
        slot = np.full(len(latent.c), -1)
        slot[chosen] = np.arange(len(chosen))
        self._weights = np.empty((len(chosen), fields, len(self._roots) + len(block.design)))

        def fill(job: tuple[slice, np.random.Generator]) -> Floats:
            part, generator = job
            coefficients, rotated, c, stray = kriging.residuals(latent[part], generator)
            seen = block.spectrum + self._nugget, c - self._nugget
            expected = (rotated + np.outer(stray, block.rotated_design[0])) * self._roots
            expected = np.hstack([expected / (c + block.spectrum), coefficients])
            expected[:, len(self._roots)] -= stray
            kept = np.repeat(slot[part] >= 0, fields)
            white = generator.standard_normal((kept.sum(), len(self._roots)))
            u = mode_given(rotated[kept], seen[0], c[kept], seen[1][kept] / c[kept], white)
            drawn = np.hstack([u / self._roots, coefficients[kept]])
            self._weights[slot[part][slot[part] >= 0]] = drawn.reshape(-1, *self._weights.shape[1:])
            return (expected / self._spread(c)).reshape(-1, *self._weights.shape[1:]).sum(axis=0)

        parts = batches(len(latent.c), max(1, _BATCH_FIELDS // fields))
        jobs = zip(parts, rng.spawn(len(parts)), strict=True)
        expected = sum(in_threads(fill, jobs, "Conditioning")) / len(latent.c)
        self._correction = expected - np.tensordot(
            1 / self._spread(self._c), self._weights, 1
        ) / len(chosen)

    def _load_from_factor(self, kriging: Kriging) -> None:
        modes, seen = kriging.whole.modes / self._unit, self._block.right.shape[1]
        spectrum = self._block.spectrum[:seen, None]
        self._loadings = np.zeros((len(self._roots), self._covariance.n), np.float32)
        self._loadings[:seen] = modes[:seen] * np.sqrt(spectrum) / self._roots[:seen, None]
        modes[:seen] *= self._nugget**0.5 / self._roots[:seen, None]
        self._unseen = modes.astype(np.float32)

    def _field(self, weights: Floats) -> Floats:
        """K's part of f, (rows, n), for rows of whitened u."""
        if self._loadings is None:
            on_labels = self._block.basis @ (weights / self._roots).T
            solved = self._covariance.spread(self._problem.data.labels.positions, on_labels)
            return np.ascontiguousarray(solved.T, np.float32)
        return (self._unit * weights).astype(np.float32) @ self._loadings

    def _mean(self, weights: Floats) -> Floats:
        """The fields' conditional mean, (draws, fields, n)."""
        rows, modes = weights.reshape(-1, weights.shape[-1]), len(self._roots)
        mean = self._field(rows[:, :modes])
        mean += np.dot(rows[:, modes:], self._problem.design)
        return mean.reshape(*weights.shape[:2], -1)

    def _variances(self) -> Floats:
        """Of each node's f given u: exact, or else estimated from the draws of the noise."""
        if self._unseen is not None:
            return np.einsum("jn,jn->n", self._unseen, self._unseen)
        assert self._noise is not None
        return np.einsum("gfn,gfn->n", self._noise, self._noise) / np.float32(
            len(self._noise) * self._noise.shape[1]
        )

    def _draw_noise(self, thinned: Floats | None, rng: np.random.Generator) -> Floats:
        """Draws of f less its conditional mean: (groups, fields, n)."""
        fields, n = self._problem.outcome.fields, self._covariance.n
        groups, labelled = noise_groups(len(self._c), fields), self._problem.data.labels.positions
        # Where each draw has a field of its own, it can wait in that draw's place.
        in_place = thinned is not None and thinned.shape == (groups, n)
        noise = thinned if thinned is not None and in_place else np.empty((groups * fields, n), "f")

        def fill(job: tuple[slice, np.random.Generator]) -> None:
            part, generator = job
            count = part.stop - part.start
            if self._unseen is not None:
                noise[part] = (
                    generator.standard_normal((count, len(self._unseen)), "f") @ self._unseen
                )
                return
            prior = self._covariance.draw(generator, count).T
            u = prior[:, labelled] @ self._block.basis
            u += self._nugget**0.5 * generator.standard_normal(u.shape)
            noise[part] = prior / self._unit - self._field(u / self._roots / self._unit)

        parts = batches(len(noise), self._width)
        list(in_threads(fill, zip(parts, rng.spawn(len(parts)), strict=True), "Drawing the noise"))
        return noise.reshape(groups, fields, n)
