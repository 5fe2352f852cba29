"""The model as a scikit-learn classifier, with the conventions of `LabelSpreading`."""

from dataclasses import replace
from typing import Any, Self

import joblib
import numpy as np
from scipy import sparse

from graphbayes.errors import InputError, warn
from graphbayes.fitting import fit
from graphbayes.inputs.labels import labelled_graph
from graphbayes.inputs.neighbors import knn_graph, nearest_rows
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.support.arrays import Bools, Floats
from graphbayes.support.checks import whole_number

try:
    from sklearn.base import BaseEstimator, ClassifierMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data
except ImportError as error:
    raise ImportError(
        "graphbayes.sklearn needs scikit-learn 1.6 or later. "
        'In a clone of graphbayes, run: pip install ".[sklearn]"'
    ) from error

__all__ = ["GraphClassifier"]


class GraphClassifier(ClassifierMixin, BaseEstimator):
    """Semi-supervised classification on a graph of the rows. In y, -1 means unlabelled.

    Parameters
    ----------
    kernel : "knn" joins each row of X to its nearest rows. With "precomputed", X is the adjacency
        matrix, and at prediction the weights from the new rows to the training rows.
    n_neighbors : neighbours a row, for "knn"; all rows if there are fewer.
    prior : "auto", a `LaplacianPrior`, or None for the paper's.
    draws, tune, chains : as in `graphbayes.fit`.
    n_jobs : cores for a fit; -1 for all. Unset: one.
    random_state : an integer, a RandomState or None.

    Attributes
    ----------
    X_ : the training rows.
    classes_ : the sorted classes.
    label_distributions_ : each training row's posterior probability of each class.
    transduction_ : each training row's most probable class.
    result_ : the `Fit`, with credible intervals and diagnostics. Its nodes are the row numbers.

    Examples
    --------
    >>> X = [[0.0], [0.1], [0.2], [0.3], [1.0], [1.1], [1.2], [1.3]]
    >>> y = [0, 0, -1, 0, 1, -1, 1, 1]
    >>> GraphClassifier(n_neighbors=2, random_state=0).fit(X, y).transduction_.tolist()
    [0, 0, 0, 0, 1, 1, 1, 1]
    """

    def __init__(
        self,
        kernel: str = "knn",
        *,
        n_neighbors: int = 7,
        prior: LaplacianPrior | str | None = "auto",
        draws: int = 1000,
        tune: int | None = None,
        chains: int = 4,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.kernel = kernel
        self.n_neighbors = n_neighbors
        self.prior = prior
        self.draws = draws
        self.tune = tune
        self.chains = chains
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Sample the posterior of every row's class, given the rows whose y is not -1."""
        if self.kernel not in ("knn", "precomputed"):
            raise InputError(f'kernel must be "knn" or "precomputed", not {self.kernel!r}.')
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=float, ensure_min_samples=2)
        adjacency = self._adjacency(X)
        labelled = _labelled(y)
        check_classification_targets(y[labelled])
        classes, codes = np.unique(y[labelled], return_inverse=True)
        if len(classes) < 2:
            raise InputError(f"y has only one class, {classes.tolist()[0]!r}. Label at least two.")
        rows = np.flatnonzero(labelled).tolist()
        graph, labels = labelled_graph(adjacency, dict(zip(rows, codes.tolist(), strict=True)))
        self.result_ = fit(
            graph,
            replace(labels, classes=tuple(classes.tolist())),
            prior=self.prior,
            draws=self.draws,
            tune=self.tune,
            chains=self.chains,
            cores=1 if self.n_jobs is None else joblib.effective_n_jobs(self.n_jobs),
            random_seed=check_random_state(self.random_state).randint(2**31 - 1),
            progressbar=False,
        )
        # Estimators get pickled and kept by the dozen, and a decomposition has n^2 entries.
        graph.cache.clear()
        self.X_, self.classes_ = X, classes
        self.label_distributions_ = self.result_.predict_proba().to_numpy(copy=True)
        self.transduction_ = classes[self.label_distributions_.argmax(axis=1)]
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Each new row's class probabilities: the mean over its neighbours in the training rows."""
        check_is_fitted(self, "transduction_")
        X = validate_data(self, X, accept_sparse="csr", dtype=float, reset=False)
        known = self.label_distributions_
        if self.kernel == "knn":
            return known[nearest_rows(self.X_, X, min(self.n_neighbors, len(known)))].mean(axis=1)
        check_non_negative(X, "GraphClassifier")
        sums = np.asarray(X @ known)
        sums[~sums.any(axis=1)] = known.mean(axis=0)
        return sums / sums.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> np.ndarray:
        """Each new row's most probable class."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _adjacency(self, X: Any) -> Any:
        if self.kernel == "knn":
            return knn_graph(X, min(whole_number("n_neighbors", self.n_neighbors), X.shape[0] - 1))
        check_non_negative(X, "GraphClassifier")
        if X.shape[0] != X.shape[1]:
            raise InputError(f'With kernel="precomputed", X must be square, not {X.shape}.')
        # A kernel matrix has a diagonal as a matter of course, so dropping it needs no warning.
        return sparse.csr_array(X) - sparse.diags_array(X.diagonal())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.kernel == "precomputed"
        return tags


def _labelled(y: np.ndarray) -> Bools:
    # NumPy turns the -1 in a list of strings into text.
    labelled = y != ("-1" if y.dtype.kind == "U" else -1)
    if not labelled.any():
        raise InputError("Every y is -1, which means unlabelled. Label at least two classes.")
    if not labelled.all() and y.dtype.kind in "if" and (y[labelled] == 1).all():
        warn(
            "y holds only -1 and 1, which are taken as two classes: as unlabelled, -1 would leave "
            "a single class. To leave rows unlabelled, call the classes 0 and 1."
        )
        return np.ones(len(y), dtype=bool)
    return labelled
