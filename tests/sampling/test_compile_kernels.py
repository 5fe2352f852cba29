"""What the demo compiles ahead is what the sampler calls."""

from reference_cases import CASES

from graphbayes.sampling.collapsed.sweeps import compile_kernels, run_sweeps


def test_the_sampler_needs_no_second_compilation():
    CASES["gamma"].fit("collapsed", chains=1, draws=10)
    known = set(run_sweeps.signatures)
    compile_kernels()
    assert set(run_sweeps.signatures) == known
