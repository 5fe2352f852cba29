import gzip

import pytest

from graphbayes import InputError, InputWarning, read_labels
from graphbayes.inputs.files import read_sets

pytestmark = pytest.mark.filterwarnings("ignore::graphbayes.InputWarning")

SETS = {"pump": ["kap", "lum", 7], "gate": ["kap", "oba"]}
ROWS = [(node, term) for term, nodes in SETS.items() for node in nodes]


def lines(header, pattern):
    return header + "".join(pattern.format(*row) + "\n" for row in ROWS)


@pytest.mark.parametrize(
    "content",
    [
        "kap\nlum\n7\n",
        "# seeds\nkap\n\n lum \n7\nkap",
        "Gene symbol\nkap\nlum\n7\n",
        '"x"\n"kap"\n"lum"\n"7"\n',
        '"","x"\n"1","kap"\n"2","lum"\n"3","7"\n',
        "kap, lum, 7\n",
        "kap\t1.0\nlum\t0.5\n7\t0.25\n",
        "kap 1\nlum 1\n7 1\n",
        "gene,logFC,p\nkap,1.5,0.01\nlum,-2,0.02\n7,3.1,1e-5\n",
        "gene,remark\nkap,a pump\nlum,a gate\n7,new\n",
        gzip.compress("kap\r\nlum\r\n7\r\n".encode("utf-16")),
    ],
    ids=range(11),
)
def test_a_list_is_one_set_named_after_the_file(write, content):
    name = "mine.txt.gz" if isinstance(content, bytes) else "mine.txt"
    assert read_sets(write(content, name)) == {"mine": ["kap", "lum", 7]}


@pytest.mark.parametrize(
    "content",
    [
        "pump\tabout it\tkap\tlum\t7\ngate\t\tkap,1.0\toba,1.0\n",
        lines("node,term\n", "{},{}"),
        lines("disease,node,split\n", "{1},{0},seed"),
        lines("Pathway;who\n", "{1};{0}"),
        lines("", "{}\t{}"),
        lines("", "{1} {0}"),
        lines("node,term\n", "{},{}") + "mor,\nkap,pump\n",
    ],
    ids=range(7),
)
def test_several_sets(write, content):
    assert read_sets(write(content)) == SETS


def test_unclear_columns_must_be_named(write):
    path = write(lines("a,b,c\n", "x,{},{}"))
    with pytest.raises(InputError, match="node= and term="):
        read_sets(path, header=True)
    assert read_sets(path, node="b", term=-1) == SETS
    assert read_sets(path, node="b", term=False) == {"table": ["kap", "lum", 7, "oba"]}


def test_an_empty_set_is_left_out_with_a_warning(write):
    with pytest.warns(InputWarning, match="'gate' have no members"):
        assert read_sets(write("pump\tna\tkap\ngate\tna\n", "sets.gmt")) == {"pump": ["kap"]}


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("a x kap\n", "sets.gmt", "with tabs"),
        ("source,target\na,b\n", "edges.csv", "as edges do"),
        ("node,term\na,\n", "terms.csv", "no members"),
        ("graph [ ]", "graph.gml", "must be a table"),
    ],
)
def test_what_holds_no_sets(write, content, name, message):
    with pytest.raises(InputError, match=message):
        read_sets(write(content, name))


def test_public_sets(shared_files, shared_data):
    paths = [shared_files / "seed_genes.txt", shared_files / "hallmark.gmt"]
    paths += [shared_data / "interactome" / "diseases.csv", shared_data / "ppi" / "terms.csv"]
    seeds, hallmark, diseases, terms = map(read_sets, paths)
    assert (len(seeds["seed_genes"]), len(hallmark), len(diseases), len(terms)) == (27, 50, 85, 50)
    assert hallmark["HALLMARK_HYPOXIA"][0] == "PGK1"
    assert (diseases["abnormalities, multiple"][0], terms[10][0]) == (6901, 0)
    for path in paths[:3]:
        with pytest.raises(InputError, match="prioritize"):
            read_labels(path)


@pytest.mark.parametrize(
    ("content", "format"), [(">pump\nkap\n>gate\noba\n", None), ("kap pump\noba gate\n", "adjlist")]
)
def test_one_set_of_all_members(write, content, format):
    assert read_sets(write(content), format=format, term=False) == {"table": ["kap", "oba"]}


def test_an_annotation_without_a_symbol_is_refused(write):
    path = write("!gaf-version: 2.2\nDB\tP1\tkap\tenables\tGO:1\nDB\tP2\t\tenables\tGO:1\n")
    with pytest.raises(InputError, match="Line 3 lacks a node id"):
        read_sets(path)
    assert read_sets(path, node="id") == {"GO:1": ["P1", "P2"]}
