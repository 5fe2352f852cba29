"""The model as a scikit-learn classifier, with the conventions of `LabelSpreading`."""

from dataclasses import replace
from typing import Any, Self

import joblib
import numpy as np
from scipy import sparse

from graphbayes.errors import InputError, warn
from graphbayes.fitting import fit
from graphbayes.inputs.classes import TO_PRIORITIZE, unlabelled, warn_of_lookalikes, warn_of_markers
from graphbayes.inputs.labels import labelled_graph
from graphbayes.inputs.neighbors import knn_graph, nearest_rows
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.checks import flag, whole_number

try:
    from sklearn.base import BaseEstimator, ClassifierMixin
    from sklearn.utils import check_consistent_length, check_random_state, column_or_1d
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data
except ImportError as error:
    raise ImportError(
        "graphbayes.sklearn needs scikit-learn 1.6 or later. "
        'In a clone of graphbayes, run: pip install ".[sklearn]"'
    ) from error

__all__ = ["GraphClassifier"]


class GraphClassifier(ClassifierMixin, BaseEstimator):
    """Semi-supervised classification on a graph of the rows. In y, -1 or None is unlabelled.

    Parameters
    ----------
    kernel : "knn" joins each row of X to its nearest rows. With "precomputed", X is the adjacency
        matrix, and at prediction the weights from the new rows to the training rows.
    n_neighbors : neighbours a row, for "knn"; all rows if there are fewer.
    prior : "auto", a `LaplacianPrior`, or None for the paper's.
    features : let the columns of X inform the prior too, beside the graph built from them.
    calibrated : give probabilities that are corrected by leave-one-out.
    sampler, draws, tune, chains : as in `graphbayes.fit`.
    n_jobs : cores for a fit; -1 for all. Unset: one.
    random_state : an integer, a RandomState or None.

    Attributes
    ----------
    X_ : the training rows.
    classes_ : the sorted classes.
    label_distributions_ : each training row's probability of each class.
    transduction_ : each training row's most probable class.
    result_ : the `Fit`, with intervals, plausible sets and diagnostics. Its nodes are the row
        numbers. None if every row has the same label.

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
        features: bool = False,
        calibrated: bool = False,
        sampler: str = "auto",
        draws: int = 1000,
        tune: int | None = None,
        chains: int = 4,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.kernel = kernel
        self.n_neighbors = n_neighbors
        self.prior = prior
        self.features = features
        self.calibrated = calibrated
        self.sampler = sampler
        self.draws = draws
        self.tune = tune
        self.chains = chains
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Sample the posterior of every row's class, given the rows whose y is not -1."""
        if self.kernel not in ("knn", "precomputed"):
            raise InputError(f'kernel must be "knn" or "precomputed", not {self.kernel!r}.')
        calibrated = flag("calibrated", self.calibrated)
        if flag("features", self.features) and self.kernel == "precomputed":
            raise InputError('With kernel="precomputed", X is the graph, and holds no features.')
        X = validate_data(self, X, accept_sparse="csr", dtype=float, ensure_min_samples=2)
        y = column_or_1d(y, warn=True)
        check_consistent_length(X, y)
        adjacency = self._adjacency(X)
        rows, classes, codes = _encode(y)
        self.X_, self.classes_ = X, classes
        if len(classes) == 1:
            # As in LabelSpreading, so that a lopsided fold does not end a model search.
            self.result_: Any = None
            self.label_distributions_, self.transduction_ = np.ones((len(y), 1)), classes[codes]
            return self
        graph, labels = labelled_graph(adjacency, dict(zip(rows, codes, strict=True)))
        self.result_ = fit(
            graph,
            replace(labels, classes=tuple(classes.tolist())),
            prior=LaplacianPrior() if self.prior is None else self.prior,
            features=X if self.features else None,
            sampler=self.sampler,
            draws=self.draws,
            tune=self.tune,
            chains=self.chains,
            cores=1 if self.n_jobs is None else joblib.effective_n_jobs(self.n_jobs),
            random_seed=check_random_state(self.random_state).randint(2**31 - 1),
            progressbar=False,
        )
        # Estimators get pickled and kept by the dozen, and a decomposition has n^2 entries.
        graph.cache.clear()
        self.label_distributions_ = self.result_.predict_proba(calibrated).to_numpy(copy=True)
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
        # The tag's yardstick is a linear kernel, which joins all rows nearly alike: no graph.
        tags.classifier_tags.poor_score = self.kernel == "precomputed"
        return tags


def _encode(y: np.ndarray) -> tuple[Ints, np.ndarray, Ints]:
    """The labelled rows, the sorted classes, and each of those rows' class."""
    rows = np.flatnonzero(~unlabelled(y.astype(object), "rename it"))
    # A column of text holds its -1 as text.
    texts = np.array([str(value).strip().removesuffix(".0") for value in y[rows]], dtype=str)
    if set(texts) == {"-1", "1"}:
        warn(
            "y holds only -1 and 1, which are taken as two classes: as unlabelled, -1 would leave "
            "a single class. To leave rows unlabelled, call the classes 0 and 1."
        )
    else:
        rows = rows[texts != "-1"]
    if not len(rows):
        raise InputError("Every y is -1 or missing: unlabelled. Label at least two classes.")
    known = y[rows]
    if known.dtype == object:
        worded = {isinstance(value, str) for value in known}
        if len(worded) > 1:
            raise InputError("y mixes text and numbers. Give the classes one type.")
        known = known if worded.pop() else np.array(known.tolist())
    check_classification_targets(known)
    classes, codes = np.unique(known, return_inverse=True)
    if len(classes) == 1:
        single = f"y has only one class, {classes.tolist()[0]!r}"
        if len(rows) < len(y):
            raise InputError(f"{single}. Label at least two. {TO_PRIORITIZE}")
        warn(f"{single}, which is predicted for every row.")
    warn_of_markers(classes.tolist(), "write -1 or None in its place")
    warn_of_lookalikes(classes.tolist(), "classes")
    return rows, classes, codes
