"""`SlowFitWarning`, on a clock that only sweeps advance."""

import re
import time
import warnings

import pytest
from reference_cases import communities, quiet_fit

import graphbayes as gb
from graphbayes.sampling.collapsed.chain import CollapsedChain
from graphbayes.sampling.many_labels.chain import ManyLabelsChain

GRAPH, TRUTH = communities(90, 3, inside=8, between=1)


def forecasts(sampler, seconds_per_sweep, monkeypatch):
    """The minutes that a fit took, and for each warning: when, its minutes, and if a bound."""
    now, said = [0.0], []
    kind = CollapsedChain if sampler == "collapsed" else ManyLabelsChain
    advance = kind.advance

    def timed(*arguments, **options):
        made = advance(*arguments, **options)
        sweeps = made if sampler == "many-labels" else sum(draw.sweeps for draw in made)
        now[0] += seconds_per_sweep * sweeps
        return made

    def note(message, category, *_):
        if category is gb.SlowFitWarning:
            minutes = float(re.search(r"([\d,]+) minutes", str(message))[1].replace(",", ""))
            said.append((now[0] / 60, minutes, "or more" in str(message)))

    monkeypatch.setattr(kind, "advance", timed)
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = note
        prior = gb.LaplacianPrior(q=2)
        quiet_fit(GRAPH, TRUTH[:45], prior=prior, sampler=sampler, draws=300, tune=30, chains=3)
    return now[0] / 60, said


@pytest.mark.parametrize("sampler", ["collapsed", "many-labels"])
@pytest.mark.parametrize("seconds_per_sweep", [0.5, 20.0])
def test_a_long_fit_is_foretold_early_and_within_a_factor_of_two(
    sampler, seconds_per_sweep, monkeypatch
):
    took, said = forecasts(sampler, seconds_per_sweep, monkeypatch)
    assert 1 <= len(said) <= 2 and said[0][0] < took / 3
    assert took / 2 < said[-1][1] < 2 * took
    assert all(minutes < 1.2 * took for _, minutes, bound in said if bound)


@pytest.mark.parametrize("sampler", ["collapsed", "many-labels"])
def test_a_short_fit_says_nothing(sampler, monkeypatch):
    took, said = forecasts(sampler, 0.004, monkeypatch)
    assert took < 2 and not said
