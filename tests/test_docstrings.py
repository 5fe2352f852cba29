import doctest
import importlib

import pytest


@pytest.mark.parametrize(
    "name",
    [
        "fitting",
        "model.declaration",
        "model.effect",
        "model.field",
        "priors.algebra.geometry",
        "ranking.run",
    ],
)
def test_the_examples_run(name):
    result = doctest.testmod(importlib.import_module(f"graphbayes.{name}"))
    assert result.attempted and not result.failed
