"""The classes' shares among some unlabelled nodes, from their mean prediction and the labels."""

import numpy as np

from graphbayes.support.arrays import Floats, Ints

#: As if so many more labels had been predicted by the shares alone. Without them, a few labels
#: that were all predicted well would give an interval of no width.
_PADDING = 2.0


def shares_by_correction(
    held_out: Floats, codes: Ints, weights: Floats, mean: Floats, count: int, z: float
) -> Floats:
    """The estimates, lower ends and upper ends, in rows, at z standard errors.

    The mean prediction is corrected by the labels' mean residual (Angelopoulos et al. 2023). The
    interval is Wilson's, for as many labels as would alone give that precision.
    """
    if not len(codes):
        return np.array([mean, np.zeros_like(mean), np.ones_like(mean)])
    weights = weights / weights.sum()
    residuals, worth = np.eye(len(mean))[codes] - held_out, 1 / (weights @ weights)
    shares = _normalised(mean + weights @ residuals * worth / (worth + 1))
    # Where errors are rare, a sample that happens to hold few would understate their variance.
    seen, implied = weights**2 @ residuals**2, weights**2 @ (held_out * (1 - held_out))
    squares = worth**2 * np.maximum(seen, implied)
    padded = (worth * shares + 0.5) / (worth + 1)
    spread = padded * (1 - padded)
    unexplained = (squares / spread + _PADDING) / (worth + _PADDING)
    # The nodes' own classes vary too, which counts where they are few.
    width = z**2 * unexplained * (1 / worth + 1 / count)
    half = np.sqrt(width * shares * (1 - shares) + width**2 / 4)
    return np.array(
        [shares, *((shares + width / 2 + side * half) / (1 + width) for side in (-1, 1))]
    )


def shares_by_inversion(
    held_out: Floats, codes: Ints, mean: Floats, count: int, z: float = 0.0
) -> Floats:
    """As `shares_by_correction`, for labels that are a random sample only within each class.

    The mean prediction mixes those of the classes in proportion to their shares (Lipton, Wang and
    Smola 2018). That is solved under a prior with the moments of a flat Dirichlet, so that
    predictions which tell the classes apart badly give wide intervals.
    """
    classes = len(mean)
    members = [held_out[codes == code] for code in range(classes)]
    mixing = np.array([rows.mean(axis=0) if len(rows) else mean for rows in members]).T
    prior = (np.eye(classes) - 1 / classes) / (classes * (classes + 1))
    shares = even = np.full(classes, 1 / classes)
    for _ in range(3):
        # Leaving a label out moves a prediction by about one over their number, whatever the node.
        noise = np.eye(classes) / len(codes) ** 2
        for share, rows, centre in zip(shares, members, mixing.T, strict=True):
            scatter = ((rows - centre).T @ (rows - centre) + prior) / max(len(rows) - 1, 1)
            noise += scatter * (share**2 / max(len(rows), 1) + share / count)
        gain = np.linalg.solve(mixing @ prior @ mixing.T + noise, mixing @ prior).T
        shares = _normalised(even + gain @ (mean - mixing @ even))
    half = z * np.sqrt(np.diag(prior - gain @ mixing @ prior))
    return np.clip([shares, shares - half, shares + half], 0, 1)


def _normalised(shares: Floats) -> Floats:
    shares = np.maximum(shares, 0)
    return shares / shares.sum()
