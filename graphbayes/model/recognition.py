"""Which problem a PyMC model stands for.

The step methods never read the log-density, so they must notice every change to it. Copies and
transformations of a model keep nothing but its graph, so the problem travels on the variables.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
from pymc.pytensorf import rvs_in_graph

from graphbayes.errors import InputError
from graphbayes.model.problem import Problem, Regression
from graphbayes.priors.scale import FixedScale
from graphbayes.support.checks import positive_number

_OWN_MODEL = (
    "Write a model of your own around LaplacianField or GraphEffect, without z, and sample it by "
    "NUTS."
)


@dataclass(frozen=True, eq=False)
class _Declared:
    problem: Problem
    #: The kind of each free variable's transform, by the variable's name.
    transforms: dict[str, type]


def mark(model: pm.Model, problem: Problem) -> None:
    declared = _Declared(problem, _transforms(model))
    for variable in model.basic_RVs:
        variable.owner.tag.graphbayes = declared


def problem_of(model: pm.Model) -> Problem:
    """The problem that was declared, with any c that `pm.do` or `pm.observe` has fixed since."""
    declared = _declared(model)
    problem, transforms = declared.problem, _transforms(model)
    terms = {variable.name for variable in (*model.basic_RVs, *model.potentials)}
    if added := terms - {*declared.transforms, "y"}:
        raise InputError(
            f"The model has gained {sorted(added)}, which these step methods would ignore. "
            + _OWN_MODEL
        )
    if lost := set(declared.transforms) - set(transforms) - {"c"}:
        raise InputError(
            f"The model no longer has {sorted(lost)} free, and these step methods can hold only "
            f"c fixed. {_OWN_MODEL}"
        )
    if changed := [
        name for name, kind in declared.transforms.items() if transforms.get(name, kind) != kind
    ]:
        raise InputError(
            f"The transforms of {changed} were changed, and these step methods need those of "
            "build_model. Sample the model as it was built."
        )
    if model.named_vars.get("y") not in model.observed_RVs or not np.array_equal(
        _value(model.rvs_to_values[model["y"]]), problem.data.labels.observed
    ):
        raise InputError(
            "The model's y is no longer the labels that it was built with. Call build_model with "
            "the labels that you want."
        )
    if isinstance(problem, Regression) or (c := fixed_c(model)) == problem.prior.fixed_c:
        return problem
    assert c is not None
    stated = replace(problem.prior.stated, scale=FixedScale(c))
    return replace(problem, prior=replace(problem.prior, stated=stated))


def fixed_c(model: pm.Model) -> float | None:
    """The value that c has in the model now, unless it is free."""
    c = model.named_vars.get("c")
    if "do_c" in model.named_vars:  # the name that pm.do gives a function of the old c
        c = model["do_c"]
    if c in model.free_RVs:
        return None
    if c in model.observed_RVs:
        c = model.rvs_to_values[c]
    if c is None or rvs_in_graph([c]):
        raise InputError(f"These step methods need c to be as declared, or a number. {_OWN_MODEL}")
    return positive_number("c", _value(c).item())


def _declared(model: pm.Model) -> _Declared:
    for variable in model.basic_RVs:
        if hasattr(variable.owner.tag, "graphbayes"):
            return variable.owner.tag.graphbayes
    if {"f", "z", "y"} <= set(model.named_vars):
        raise InputError(
            "These step methods sample a model from build_model, as it was built, copied, or with "
            "c fixed by pm.do. NUTS cannot take their place where z is truncated."
        )
    raise InputError(
        "These step methods sample a model from build_model. A model of your own around "
        "LaplacianField is sampled by NUTS: call pm.sample() without step=."
    )


def _transforms(model: pm.Model) -> dict[str, type]:
    return {rv.name: type(model.rvs_to_transforms[rv]) for rv in model.free_RVs}


def _value(variable: Any) -> np.ndarray:
    if hasattr(variable, "data"):
        return np.asarray(variable.data)
    return np.asarray(variable.eval(mode="FAST_COMPILE"))
