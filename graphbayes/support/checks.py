"""Checks of numeric options, so that every function words them alike."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from graphbayes.errors import InputError


def positive_number(name: str, value: Any, *, or_zero: bool = False) -> float:
    valid = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not valid or value < 0 or (value == 0 and not or_zero):
        bound = "at least 0" if or_zero else "above 0"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}.")
    return float(value)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def probability(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and whole_number("n_jobs", n_jobs, least=-1) == 0:
        raise InputError("n_jobs must be a number of workers, or -1 for all cores, not 0.")


def run_options(draws: Any, tune: Any, chains: Any) -> dict[str, Any]:
    """The length of a run, checked before any costly work."""
    return {
        "draws": whole_number("draws", draws),
        "tune": None if tune is None else whole_number("tune", tune, least=0),
        "chains": whole_number("chains", chains),
    }


def generator(random_seed: Any) -> np.random.Generator:
    if isinstance(random_seed, np.random.RandomState):
        return np.random.default_rng(random_seed.randint(2**62, dtype=np.int64))
    try:
        rng = np.random.default_rng(random_seed)
    except (TypeError, ValueError):
        raise InputError(
            "random_seed must be a whole number of at least 0 or a NumPy Generator, "
            f"not {random_seed!r}."
        ) from None
    # Batches get generators of their own, which takes a seed sequence.
    spawns = isinstance(rng.bit_generator.seed_seq, np.random.SeedSequence)
    return rng if spawns else np.random.default_rng(rng.integers(2**62))
