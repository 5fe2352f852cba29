"""What a column holds, in a DataFrame and in a file."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from graphbayes import InputError, InputWarning
from graphbayes.inputs.data import as_data
from graphbayes.inputs.files.node_tables import read_node_table
from graphbayes.inputs.graph import as_graph
from graphbayes.inputs.kinds import read_kinds

pytestmark = pytest.mark.filterwarnings("error::graphbayes.InputWarning")

N = 60
GRAPH = nx.cycle_graph(N)
NOISE = np.random.default_rng(0).normal(size=N)
CLASSES = pd.Series(np.random.default_rng(1).choice(["a", "b"], N), name="party")
DAYS = np.arange(N) * 7 % 100


@pytest.fixture(params=["frame", "file"])
def read(request, tmp_path):
    def read(cells, **options):
        frame = pd.DataFrame({"x": cells}).rename_axis("node")
        if request.param == "frame":
            return read_kinds(frame, "features", **options)["x"]
        frame.to_csv(path := tmp_path / "x.csv")
        return read_node_table(path, as_graph(GRAPH), "features", **options)["x"]

    return read


SPELLINGS = [
    "{}%".format,
    "${}".format,
    "{} kg".format,
    lambda x: f"{x:,.2f} \N{EURO SIGN}",
    lambda x: f"{x:_.1f}".replace(".", ",").replace("_", "."),
    lambda x: str(x).replace("-", "\N{MINUS SIGN}"),
    lambda x: f"({-x})" if x < 0 else f" +{x} ",
    lambda x: f"{-x}-" if x < 0 else str(x).replace("1", "\N{FULLWIDTH DIGIT ONE}"),
    "{:.9E}".format,
]


@given(st.lists(st.integers(-(10**7), 10**7), min_size=1, max_size=6), st.sampled_from(SPELLINGS))
def test_numbers_are_numbers_however_they_are_written(numbers, spell):
    assert read_kinds(pd.DataFrame({"x": map(spell, numbers)}), "features")["x"].tolist() == numbers


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%Y-%m-%dT%H:%MZ", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%y", "%d %b %Y", "%B %d, %Y"],
)
def test_dates_are_days(read, form):
    dates = pd.Timestamp("2021-02-09") + pd.to_timedelta(DAYS, "D")
    assert read(dates.strftime(form)).tolist() == DAYS.tolist()


def test_dates_that_can_be_read_both_ways_are_not_guessed(read):
    with pytest.raises(InputError, match="need the form 2021-02-09"):
        read(["01/02/2021", "03/04/2021"] * (N // 2))


@pytest.mark.parametrize("odd", ["-", "unknown", "4O", "<5"])
def test_a_word_among_numbers_is_a_gap(read, odd):
    with pytest.warns(InputWarning, match=f"holds '{odd}' among numbers"):
        np.testing.assert_array_equal(read([odd, *DAYS[1:]]), [np.nan, *DAYS[1:]])


def test_a_few_numbers_and_a_word_are_categories(read):
    with pytest.warns(InputWarning, match="count as categories"):
        assert read(["1", "2", "3+"] * 20).cat.categories.tolist() == ["1", "2", "3+"]


def test_a_doubtful_mark_is_named_with_the_option(read):
    with pytest.warns(InputWarning, match="'1,580'.*decimal=','"):
        assert read(["1,580", "950"] * 30)[:2].tolist() == [1580, 950]
    assert read(["1,580", "950"] * 30, decimal=",")[:2].tolist() == [1.58, 950]


def test_two_units_are_not_compared(read):
    with pytest.raises(InputError, match="mixes the units 'g', 'kg'"):
        read([f"{i % 15} {'kg' if i % 2 else 'g'}" for i in range(N)])


def test_case_and_blanks_make_no_new_category(read):
    with pytest.warns(InputWarning, match="'Ede', 'EDE' are one category"):
        assert (
            read(["Ede", "EDE", "Epe", "Ede "] * 15).tolist() == ["Ede", "Ede", "Epe", "Ede"] * 15
        )


@pytest.mark.parametrize("role", ["features", "covariates"])
class TestLabelsAmongColumns:
    def width(self, role, labels, **columns):
        table = pd.DataFrame({"noise": NOISE, **columns})
        return getattr(as_data(GRAPH, labels, **{role: table}), role).values.shape[1]

    @pytest.mark.parametrize("count", [4, 40])
    @pytest.mark.parametrize("mark", [None, "unknown"])
    def test_their_column_is_left_out(self, role, mark, count):
        column = CLASSES.where(CLASSES.index < count, mark)
        with pytest.warns(InputWarning, match=f"'copy' of {role} holds the labels"):
            assert self.width(role, CLASSES[:count].to_dict(), copy=column) == 1

    def test_so_is_a_recoded_column_of_their_name(self, role):
        with pytest.warns(InputWarning, match="'party'"):
            assert self.width(role, CLASSES[:30].eq("a"), party=CLASSES) == 1

    @pytest.mark.parametrize("values", [1 + NOISE**2, 5.0])
    def test_a_column_that_gives_them_away_is_named(self, role, values):
        refund = (CLASSES.eq("a") & (CLASSES.index < 40)) * values
        with pytest.warns(InputWarning, match="'refund' .* gives the labels away"):
            assert self.width(role, CLASSES[:40], refund=refund) == 2

    def test_a_full_copy_is_named(self, role):
        with pytest.warns(InputWarning, match="'truth' .* equals the labels"):
            assert self.width(role, CLASSES[:40].eq("a"), truth=CLASSES.eq("a")) == 2

    def test_a_good_predictor_and_an_idle_column_stay(self, role):
        idle = np.where(CLASSES.index < 40, NOISE, 0)
        assert self.width(role, CLASSES[:40], good=CLASSES.eq("a"), idle=idle) == 3


@pytest.mark.usefixtures("unwarned")
@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("", "{node} {x} 1"),
        (f"{N} 2\n", "{node} {x} 1"),
        ("#id\tx\n", "{node}\t{x}"),
        ("A title,\n\nid,x\n", "{node},{x}"),
        ("county,2019,2020\n", "{node},{x},1"),
        ("x,user\n", "{x},{node}"),
        (",user,x\n", "{row},{node},{x}"),
    ],
)
def test_the_header_and_the_ids_of_a_file_are_found(tmp_path, top, row):
    lines = (row.format(row=i, node=node, x=node / 8) for i, node in enumerate(range(N)[::-1]))
    (path := tmp_path / "x.txt").write_text(top + "\n".join(lines))
    found = read_node_table(path, as_graph(GRAPH), "features")
    assert found.iloc[:, 0].to_dict() == {node: node / 8 for node in range(N)}


def test_a_title_is_no_row_of_gaps(tmp_path):
    (path := tmp_path / "x.csv").write_text("Ages,\nwho,age\na,31\nb,47\n")
    found = read_node_table(path, as_graph([("a", "b")]), "features")
    assert found["age"].to_dict() == {"a": 31, "b": 47}


def test_measurements_are_no_classes():
    values = [0.0, 0.0, 0.62, 1.37, 2.91, 4.05]
    with pytest.raises(InputError, match=r"measurements.*as text"):
        as_data(nx.path_graph(6), values)
    with pytest.warns(InputWarning, match="each of the 5 values"):
        assert len(as_data(nx.path_graph(6), list(map(str, values))).labels.classes) == 5
    assert as_data(nx.path_graph(4), [0.5, 1.5] * 2).labels.classes == (0.5, 1.5)


class TestLabelsInSparseFeatures:
    words = sparse.random_array((N, 400), density=0.05, rng=0)
    truth, known = CLASSES.eq("a").to_numpy(int), np.arange(N) < 40

    def width(self, column, labels=None):
        labels = dict(enumerate(self.truth[:40])) if labels is None else labels
        features = sparse.hstack([self.words, column[:, None]])
        return as_data(GRAPH, labels, features=features).features.values.shape[1]

    @pytest.mark.parametrize("mark", [0, -1, np.nan])
    def test_their_column_is_left_out(self, mark):
        with pytest.warns(InputWarning, match="400 of features holds the labels"):
            assert self.width(np.where(self.known, self.truth, mark)) == 400

    def test_a_column_that_gives_them_away_is_named(self):
        with pytest.warns(InputWarning, match="400 of features gives the labels away"):
            assert self.width(self.truth * self.known * (1 + NOISE**2), CLASSES[:40]) == 401

    def test_a_good_predictor_and_rare_words_stay(self):
        assert self.width(self.truth, CLASSES[:40]) == 401

    def test_a_listed_feature_is_named(self):
        lists = {i: [f"w{i % 7}", *["banned"] * (self.truth * self.known)[i]] for i in GRAPH}
        with pytest.warns(InputWarning, match="'banned' of features gives the labels away"):
            as_data(GRAPH, CLASSES[:40], features=lists)


@pytest.mark.parametrize("form", ["{}kg", "USD {}", "12:{}"])
def test_numbers_in_an_unknown_form_are_pointed_out(read, form):
    with pytest.warns(InputWarning, match="'x' is taken as 25 categories"):
        read([form.format(10 + i % 25) for i in range(N)])


def test_a_column_of_lists_in_parquet_is_pointed_out(tmp_path):
    frame = pd.DataFrame({"id": range(N), "x": NOISE, "embedding": [[1.0, 2.0]] * N})
    frame.to_parquet(path := tmp_path / "x.parquet")
    with pytest.warns(InputWarning, match="'embedding' hold lists"):
        assert list(read_node_table(path, as_graph(GRAPH), "features")) == ["x"]
