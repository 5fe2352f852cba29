"""What the releases promised. Entries may be added here, and never changed or removed."""

import inspect
from functools import reduce
from importlib import import_module
from pathlib import Path

import networkx as nx
import pytest

import graphbayes as gb
from graphbayes.cli.arguments import parser

FIXTURES = Path(__file__).parent / "fixtures"
SIGNATURES = "".join(path.read_text() for path in sorted(FIXTURES.glob("signatures-*.txt")))
POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
#: Each flag of `graphbayes predict`, with a value that it takes.
FLAGS = """
    -o=out.csv --output=out.csv --level=0.9 --save=fit.nc --plot=graph.png --quiet --positive=a
    --covariates=x.csv --prior=auto --q=2 --alpha=1 --r=2 --shift=0.1 --normalized
    --scale=gamma:1,2 --scale=generalized-gamma --scale=fixed:1 --rank=5 --rank=auto --seed=1
    --sampler=gibbs --draws=10 --tune=0 --chains=2 --cores=1 --source=a --target=b --weight=w
    --unweighted --node-id=name --node=id --label=class --missing=? --format=table --sep=tab
    --sep=labels=; --header=no --encoding=cp1252 --decimal=, --comment=# --sheet=0
    --calibrated --features=x.npz --parts=laplacian=1 --sampler=approximate
    --by-class --unfamiliar --totals=t.csv --shortlist=s.csv --of=a --false-share=0.2
    --family=gaussian --family=poisson --family=binomial --exposure=e --trials=n --directed
    --no-directed --networks=a=1 --id-column=id --columns=a,b --drop-columns=a
"""
#: The same for `graphbayes prioritize`.
RANKING_FLAGS = """
    -o=out.csv --output=out.csv --top=5 --scores=s.csv --table=t.csv --plot=p.png --quiet --set=a
    --known=k.txt --share=0.1 --features=x.npz --seed=1 --jobs=2 --source=a --target=b --weight=w
    --unweighted --node-id=name --node=id --term=t --one-set --format=seeds=gmt --sep=tab
    --header=no --encoding=cp1252 --decimal=, --comment=# --sheet=0
    --directed --no-directed --id-column=id --columns=a,b --drop-columns=a
"""
#: And for `graphbayes update`.
UPDATE_FLAGS = """
    -o=out.csv --graph=g.csv --save=fit.nc --plot=graph.png --level=0.9 --quiet --calibrated
    --by-class --unfamiliar --totals=t.csv --shortlist=s.csv --of=a --false-share=0.2 --exposure=e
    --trials=n --covariates=x.csv --features=x.npz --seed=1 --sampler=approximate --draws=10
    --tune=0 --chains=2 --cores=1 --source=a --target=b --weight=w --directed --node=id
    --label=class --missing=? --format=table --sep=tab
"""
QUICK = {"draws": 20, "chains": 2, "random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore::graphbayes.ConvergenceWarning")


def breaks(old, new):
    """The ways in which a call that suited `old` could fail, or change its meaning, under `new`."""
    before, after = old.parameters, new.parameters
    for place, (name, was) in enumerate(before.items()):
        if name not in after:
            yield f"{name} is gone"
        elif was.default is not was.empty and after[name].default != was.default:
            yield f"{name} has another default"
        elif was.kind in POSITIONAL and (list(after).index(name), after[name].kind) != (
            place,
            was.kind,
        ):
            yield f"{name} has moved"
    for name, now in after.items():
        if name not in before and now.default is now.empty and now.kind not in VARIADIC:
            yield f"{name} is newly required"


def signature_of(parameters):
    return inspect.signature(eval(f"lambda {parameters}: None"))


@pytest.mark.parametrize("line", SIGNATURES.splitlines(), ids=lambda line: line.split("(")[0])
def test_every_released_call_still_binds(line):
    path, parameters = line.removesuffix(")").split("(", 1)
    module, name = path.split(":")
    found = reduce(getattr, name.split("."), import_module(module))
    now = inspect.signature(found)
    if name.endswith("Step"):  # PyMC's __new__ hides the constructor's signature.
        now, parameters = inspect.signature(found.__init__), f"self, {parameters}"
    assert not list(breaks(signature_of(parameters), now))


@pytest.mark.parametrize(
    "changed", ["a", "b, a=1", "a, b=2", "a, *, b=1", "a, c=0, b=1", "a, b=1, *, c"]
)
def test_a_break_would_be_noticed(changed):
    assert list(breaks(signature_of("a, b=1"), signature_of(changed)))


@pytest.mark.parametrize(
    ("command", "flag"),
    [("predict", flag) for flag in FLAGS.split()]
    + [("prioritize", flag) for flag in RANKING_FLAGS.split()]
    + [("update", flag) for flag in UPDATE_FLAGS.split()],
)
def test_every_released_flag_is_taken_and_has_an_effect(command, flag):
    plain = [command, "edges.csv", "labels.csv"]
    assert parser().parse_args([*plain, *flag.split("=", 1)]) != parser().parse_args(plain)


def test_the_released_commands_and_exit_codes():
    from graphbayes.cli.messages import Exit

    assert parser().parse_args(["demo"]).command == "demo"
    assert parser().parse_args(["predict", "graph.gml"]).labels is None
    assert {0, 1, 2, 3, 130} <= {int(code) for code in Exit}


def test_the_released_errors():
    assert issubclass(gb.InputError, ValueError)
    for kind in ("Input", "Convergence", "ImproperPrior", "Accuracy", "SlowFit", "Approximation"):
        assert issubclass(getattr(gb, f"{kind}Warning"), UserWarning)


def test_the_released_results():
    graph, labels = nx.path_graph(12), {0: "a", 1: "a", 2: "a", 9: "b", 10: "b", 11: "b"}
    fit = gb.fit(graph, labels, covariates=[0, 1, 3] * 4, **QUICK)
    assert list(fit.predict()) == ["label", "probability", "lower", "upper", "observed", "informed"]
    assert list(fit.predict_proba()) == ["a", "b"]
    assert {"c", "f", "soft_label", "coefficients"} <= set(fit.idata["posterior"].data_vars)
    assert fit.idata["log_likelihood"]["y"].dims == ("chain", "draw", "labelled_node")
    assert list(fit.idata["log_likelihood"].data_vars) == ["y"]
    folds = gb.cross_validate(graph, labels, folds=2, **QUICK)
    released = ["accuracy", "log_loss", "brier", "calibration_error", "converged"]
    assert list(folds.table)[: len(released)] == released
    race = gb.compare_samplers(graph, labels, samplers=["collapsed"], **QUICK)
    for result, names in (
        (fit, "converged interrupted idata prior model"),
        (fit.idata, "sample_stats observed_data"),
        (fit.prior, "q alpha r scale shift normalized rank"),
        (fit.model, "c f z y soft_label coefficients"),
        (folds, "table probabilities held_out"),
        (race, "table fits"),
        (race.table, "seconds total_seconds ess ess_per_second rhat converged divergences"),
        (race.table, "disagreement"),
        (gb.geometry(graph), "r fitted_range r_squared holds n eigenvalues index estimated"),
        (gb.geometry(graph), "intercept"),
        (gb.datasets.karate(), "graph labels truth soft_label covariates"),
    ):
        assert [name for name in names.split() if not hasattr(result, name)] == []


def test_the_released_confidence_approximation_and_ranking():
    graph, labels = nx.path_graph(12), {0: "a", 1: "a", 2: "a", 9: "b", 10: "b", 11: "b"}
    fit = gb.fit(graph, labels, sampler="approximate", progressbar=False)
    ranking = gb.prioritize(graph, [0, 1, 3], progressbar=False)
    for result, names in (
        (fit, "exact graph labels"),
        (fit.prior, "weights"),
        (fit.predict(0.8, calibrated=True), "confidence plausible"),
        (fit.idata["approximation"], "c f_mean f_sd site_precision"),
        (ranking, "scores table top"),
        (ranking.table, "seeds missing auc lift degree_auc degree_lift converged"),
    ):
        assert [name for name in names.split() if not hasattr(result, name)] == []
    assert list(ranking.top(k=2)) == ["set", "rank", "node", "score", "support"]


@pytest.mark.filterwarnings("ignore::graphbayes.InputWarning")
def test_the_released_decisions_and_counts():
    graph, labels = nx.path_graph(12), {0: "a", 1: "a", 2: "a", 9: "b", 10: "b", 11: "b"}
    fit = gb.fit(graph, labels, sampler="approximate", progressbar=False)
    counts = gb.fit(graph, {0: 1, 3: 0, 6: 4, 9: 7}, family="poisson", **QUICK)
    for result, names in (
        (fit, "representative"),
        (fit.prior, "networks"),
        (fit.scores(), "estimate error baseline"),
        (fit.scores().T, "accuracy balanced_accuracy brier auc average_precision"),
        (fit.shortlist("a"), "probability false_share"),
        (counts.scores().T, "r2 rmse"),
        (counts.leave_one_out(), "label predicted sd log_probability reliable"),
        (counts.idata["posterior"], "sigma rho intercept f z"),
    ):
        assert [name for name in names.split() if not hasattr(result, name)] == []
    for table, names in (
        (fit.totals(), "share lower upper count"),
        (fit.explain(5), "part node label amount"),
        (counts.totals(), "total lower upper"),
        (counts.predict(), "mean sd lower upper observed informed"),
        (counts.predict(calibrated=True).iloc[:, 6:], "plausible_lower plausible_upper"),
    ):
        assert list(table) == names.split()


@pytest.mark.parametrize("sampler", ["auto", "collapsed", "many-labels", "gibbs", "single-site"])
def test_the_released_samplers(sampler):
    assert gb.step_methods(gb.build_model(nx.path_graph(4), {0: 0, 3: 1}), sampler)
