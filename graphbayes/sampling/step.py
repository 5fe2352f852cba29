"""What every step method shares: PyMC's contract, and reading and writing its points."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator, get_value_vars_from_user_vars

from graphbayes.errors import ConvergenceWarning, InputError, warn
from graphbayes.model.problem import Regression
from graphbayes.model.recognition import fixed_c, problem_of
from graphbayes.sampling.gibbs.conditionals import draw_z
from graphbayes.support.arrays import Floats

Point = dict[str, np.ndarray]
Stats = list[dict[str, Any]]


class Layout:
    """Where c, f, z and the slopes stand in a point. Fields are read as (fields, nodes)."""

    def __init__(self, model: pm.Model) -> None:
        self.problem = problem_of(model)
        names = {"c": "c", "f": "f", "z": "z", "slopes": "coefficients"}
        names |= {name: name for name in ("sigma", "rho", "intercept")}
        free = {variable.name: model.rvs_to_values[variable] for variable in model.free_RVs}
        self.values = {role: free[name] for role, name in names.items() if name in free}
        self.names = {role: value.name for role, value in self.values.items()}
        # Where z is integrated out, a step adds it to the point for as long as it needs it.
        self.names.setdefault("z", "z")

    def log_c(self, point: Point) -> float:
        fixed = self.problem.prior.fixed_c
        log_c = float(point[self.names["c"]] if fixed is None else np.log(fixed))
        if not math.isfinite(log_c):
            raise InputError("c must start at a finite value above 0.")
        return log_c

    def read(self, point: Point, role: str, nodes: Any = slice(None)) -> Floats:
        if role not in self.names:
            return np.zeros((self.problem.outcome.fields, 0))
        values, outcome = point[self.names[role]][..., nodes], self.problem.outcome
        return values.copy() if outcome.shape else outcome.as_fields(values)

    def as_stored(self, fields: Floats) -> Floats:
        """A point holds a single field as f, and several as they are."""
        outcome = self.problem.outcome
        return fields.copy() if outcome.shape else outcome.as_f(fields)

    def linear(self, point: Point) -> Floats | float:
        """The covariates' part of f."""
        if "slopes" not in self.names:
            return 0.0
        return self.read(point, "slopes") @ self.problem.design[1:]

    def write(self, point: Point, **values: Any) -> Point:
        """A copy of the point with these roles changed; `c` takes log c."""
        point = dict(point)
        for role, value in values.items():
            if role == "c" and role in self.names:
                point[self.names[role]] = np.array(value, dtype=float)
            elif role in self.names:
                point[self.names[role]] = self.as_stored(value)
        return point


class Step(BlockedStep):
    """A step on a model from `build_model`. It finds its own variables, so `vars` is optional."""

    roles: ClassVar[tuple[str, ...]]
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {}
    #: Whether it is for numbers and counts, and not for classes.
    for_values: ClassVar[bool] = False

    def __init__(
        self,
        vars: Any = None,
        *,
        model: pm.Model | None = None,
        rng: Any = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        self._model = model
        self.layout = Layout(model)
        self.problem = self.layout.problem
        if isinstance(self.problem, Regression) != self.for_values:
            raise InputError(
                f"{type(self).__name__} is for another family. Use step_methods(model)."
            )
        self.vars = [self.layout.values[role] for role in self.roles if role in self.layout.values]
        self._free_z = "z" in self.layout.values
        if not self.vars and "z" not in self.roles:
            raise InputError(f"This model has no free variable for {type(self).__name__}.")
        if vars is not None:
            asked = vars if isinstance(vars, Sequence) else [vars]
            if not set(get_value_vars_from_user_vars(asked, model)) <= set(self.vars):
                raise InputError(f"{type(self).__name__} updates {self.vars}, not {list(asked)}.")
        self.rng = get_random_generator(rng)
        self._chain_rng = self._tuned_rng = None
        self._stopped = False
        self.prepare()

    def __new__(cls, vars: Any = None, **options: Any) -> "Step":
        # PyMC's __new__ takes None for a variable, and pickles whatever it was given.
        return (
            super().__new__(cls, **options)
            if vars is None
            else super().__new__(cls, vars, **options)
        )

    # PyMC hands each chain a generator of its own. Tying the tuning state to that generator
    # starts every chain afresh, whether chains share this object or it is used again later.
    @property
    def tune(self) -> bool:
        return self._tuned_rng is not self.rng

    @tune.setter
    def tune(self, value: bool) -> None:
        self._tuned_rng = None if value else self.rng

    def step(self, point: Point) -> tuple[Point, Stats]:
        if self._chain_rng is not self.rng:
            self._chain_rng, self._stopped = self.rng, False
            if fixed_c(self._model) != self.problem.prior.fixed_c:
                raise InputError("c was changed after this step was made. Make the steps again.")
            self.start_chain()
        point, stats = self.update(point) if self._free_z else self._update_without_z(point)
        return point, [stats]

    def _update_without_z(self, point: Point) -> tuple[Point, dict[str, Any]]:
        """Draw z given f, update, and forget z: that keeps the posterior of the rest."""
        if not self.vars:
            return point, {}
        if self.roles == ("c",):
            return self.update(point)
        f = self.layout.read(point, "f")
        if not np.isfinite(f).all():
            raise InputError("f must start at finite values.")
        moved, stats = self.update(self.layout.write(point, z=draw_z(self.problem, f, self.rng)))
        return {name: moved[name] for name in point}, stats

    def prepare(self) -> None:
        """Build what all chains share."""

    def start_chain(self) -> None:
        """Reset what belongs to one chain."""

    def update(self, point: Point) -> tuple[Point, dict[str, Any]]:
        raise NotImplementedError

    def ran_away(self, log_c: float) -> bool:
        """Whether c has ever left the range in which the labels bear on it."""
        low, high = self.problem.log_c_bounds
        if not self._stopped and not low < log_c < high:
            self._stopped = True
            warn(
                f"A chain ran away to c = {np.exp(log_c):.1e} and c was stopped there: under "
                f"{self.problem.prior.scale} the draws are not a posterior. Use a proper prior "
                "on c, such as the default.",
                ConvergenceWarning,
            )
        return self._stopped
