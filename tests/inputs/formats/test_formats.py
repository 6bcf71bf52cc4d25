import gzip
import itertools
import random
import tracemalloc
import warnings
from pathlib import Path

import networkx as nx
import pytest

import pdrsim
from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.views.spreadsheet import cell
from tests.helpers import cli, record, write
from tests.inputs.formats.reading import NO_DEMANDS, contents, load
from tests.inputs.formats.writers import WRITERS, write_repetita, write_tntp

LINKS = [("Köln", "b", 1500.5), ("b", "c", 2.0), ("c", "Köln", 3.0)]


def drawn(writer, seed):
    draw = random.Random(seed)
    names = draw.sample(WRITERS[writer], draw.randint(3, 6))
    ends = [
        *itertools.pairwise(names),
        *(draw.choices(names, k=2) for _ in range(draw.randint(1, 6))),
    ]
    pairs = dict.fromkeys(tuple(draw.sample(names, 2)) for _ in range(draw.randint(1, 8)))
    return names, *(
        [(a, b, round(draw.uniform(0.1, 1e4), draw.choice([0, 2, 5])) + 1) for a, b in rows]
        for rows in (ends, pairs)
    )


@pytest.mark.parametrize("writer", WRITERS)
def test_random_networks_come_back_as_they_were_written(writer):
    for seed in range(25):
        names, edges, demands = drawn(writer, seed)
        found = contents(load(*writer(names, edges, demands), links="directed"))
        for mine, wanted in zip(found, (sorted(edges), sorted(demands)), strict=True):
            assert [row[:2] for row in mine] == [row[:2] for row in wanted], seed
            assert [row[2] for row in mine] == pytest.approx([row[2] for row in wanted], rel=1e-14)


@pytest.mark.parametrize("writer", WRITERS)
def test_damaged_files_give_a_result_or_an_input_error(writer):
    refused = 0
    for seed in range(200):
        draw, paths = random.Random(seed), writer(*drawn(writer, seed))
        victim = Path(draw.choice(paths))
        content = bytearray(victim.read_bytes())
        for _ in range(draw.randint(1, 4)):
            start = draw.randrange(len(content) + 1)
            junk = draw.choice(
                [
                    b"",
                    b"",
                    draw.randbytes(2),
                    b'"',
                    b"\n",
                    b",",
                    b"-",
                    b"nan",
                    b"[",
                    b"(",
                    b"#",
                    b" ",
                    b"1e999",
                    content[:start][-30:],
                ]
            )
            content[start : start + draw.choice([0, 1, 1, 9, 10**6])] = junk
        victim.write_bytes(content)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pdrsim.PdrsimWarning)
                load(*paths)
        except pdrsim.InputError:
            refused += 1
    assert refused > 20


@pytest.mark.filterwarnings("ignore:.*network.capacity has no effect")
def test_every_real_network_loads(real, limits, data):
    for name, (edges, demands, _) in limits.items():
        problem = RawScenario(real(name)).settle().experiment.problem
        assert (problem.network.edge_count, len(problem.demands)) == (edges, demands)
    topologies = [*data.glob("zoo/*.*ml"), *data.glob("nodelink/*.json")]
    assert len(topologies) >= 4
    for path in topologies:
        scenario = {
            "network": {"file": path, "capacity": 1e9},
            "demands": {"generator": "gravity"},
            "record": False,
        }
        assert pdrsim.run({**scenario, "start": "routed"}).verdict != "undecided"
    with pytest.raises(
        pdrsim.InputError, match=r"245 of 245 links have no capacity.*network.capacity"
    ):
        load(next(data.glob("zoo/Cogentco*")))


@pytest.mark.parametrize("start", ["zero", "routed"])
@pytest.mark.parametrize(("first_through", "verdict"), [(2, "feasible"), (3, "infeasible")])
def test_a_route_may_not_cross_a_zone(first_through, verdict, start):
    edges = [("1", "2", 5.0), ("2", "4", 5.0), ("1", "3", 1.0), ("3", "4", 1.0)]
    network, demands = write_tntp(
        list("1234"), edges, [("1", "4", 3.0), ("1", "2", 1.0)], first_through
    )
    summary = record({"network": {"file": network}, "demands": {"file": demands}, "start": start})
    assert (summary.verdict, summary.vertices) == (verdict, 4)
    cli("verify", "run.h5")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *(
            ("source,target,capacity\nKöln,b,1500.5\nb,c,2\nc,Köln,3", e)
            for e in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")
        ),
        ("FROM;TO;CAPACITY\r\nKöln;b;1.500,5\r\n;;\r\nb;c;2\r\n\r\nc;Köln;3,0\r\n", "utf-8"),
        (
            "Our links, 2026\n\nCapacity (Gbit/s)|note|To "
            'Node|from_node\r"1,500.5"|x|b|Köln\r2||c|b\r3|"a|b"|Köln|c',
            "utf-8",
        ),
        ("Links\nKöln\tb\t1 500,5\nb\tc\t2\nc\tKöln\t3\nTotal\t\t1505,5\n", "utf-8"),
        ("# source target capacity\nKöln  b 1500.5 # main\nb c 2e0\nc Köln +3\n", "utf-8"),
        (
            "sep=;\n;src;dst;cap\n0; Köln ;b;1500.5\n#1;x;y;9\n1;b;c;2\n2;c;Köln;3\n".replace(
                "#1", "# 1"
            ),
            "utf-8",
        ),
    ],
)
def test_a_table_saved_another_way_gives_the_same_links(text, encoding):
    Path("links.csv").write_bytes(text.encode(encoding))
    assert contents(load("links.csv"))[0] == sorted(LINKS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('a,b,"1,500"\nb,c,2\n', 'line 1: "1,500" is ambiguous'),
        ("a;b;2\nb;c;1.500\n", 'line 2: "1.500" is ambiguous'),
        ("a;b;2,5\nb;c;1.5\n", "line 2: .* decimal mark"),
        ("source,target,capacity\na,b,1,5\n", "line 2: this row has 4 cells"),
        ("a,b,ten\nb,c,2\n", 'line 1: the capacity "ten" is not a number'),
        ("von,nach,menge\na,b,2\n", "line 1: .*columns:"),
        ("source,target,capacity,bandwidth\na,b,1,2\n", "could be the capacity"),
        ("source,target,demand\na,b,1\n", "holds demands"),
        ('a,"b,1\nb,c,2\nc,d,3\n', "quotation mark"),
        ("\x80\x04pickle", "not text"),
        ("1 2 1500\n2 3 20 7\n", "line 2: .*must be regular.*as table"),
        ("from,capacity\na,2\n", "line 1: .*columns:"),
    ],
)
def test_what_is_ambiguous_is_named(text, message):
    Path("links.csv").write_bytes(text.encode("latin-1"))
    with pytest.raises(pdrsim.InputError, match=message):
        load("links.csv")


@pytest.mark.parametrize(
    "text",
    [
        "1\t2 1500\t7\n2\t3 20\t7\n",
        "Links of 2026\n1\t2 1500\t7\n2\t3 20\t7\n",
        "from\tto\tcapacity\tcost\n1\t2 1500\t7\n2\t3 20\t7\n",
        "1\t\t2\t1500\n2\t\t3\t20\n",
        "1\t2\t1 500\n2\t3\t20\n",
        "1\t2\t1\u00a0500\n2\t3\t20\n",
    ],
)
def test_tabs_and_spaces_may_be_mixed(text):
    Path("links.txt").write_text(text, "utf-8")
    assert contents(load("links.txt"))[0] == [("1", "2", 1500), ("2", "3", 20)]


@pytest.mark.parametrize("line", [1, 2, 3, 4])
def test_a_slip_among_mixed_gaps_is_refused_by_its_line(line):
    rows = [f"{n}\t{n + 1} {'4O' if n == line else 40}\t7\n" for n in range(1, 5)]
    Path("links.txt").write_text("".join(rows))
    with pytest.raises(pdrsim.InputError, match=f"line {line}: "):
        load("links.txt")


def test_a_number_that_holds_the_separating_space_is_refused():
    Path("links.txt").write_text("1 2 30\n2 3 1 250,75\n")
    with pytest.raises(pdrsim.InputError, match="line 2: this row has 4 cells"):
        load("links.txt")


def test_a_sparse_matrix_with_totals_and_remarks():
    Path("links.csv").write_text("New York,Los Angeles,5\nLos Angeles,Reno,5\n")
    Path("od.csv").write_text(
        ",New York,Los Angeles,Reno,Total,Note\nNew York,,,2,2,checked\nLos Angeles,,,,,\nReno,,,,,"
    )
    assert contents(load("links.csv", "od.csv"))[1] == [("New York", "Reno", 2)]


def test_keys_settle_what_is_ambiguous():
    Path("links.csv").write_text("nach;von;menge\nb;a;1,500\n")
    columns = {"source": "von", "target": "nach", "capacity": "Menge"}
    assert contents(load("links.csv", columns=columns, decimal=","))[0] == [("a", "b", 1.5)]


def test_ids_written_as_decimals_and_what_was_added_up():
    Path("links.csv").write_text("source,target,capacity\n11,12.0,5\n12,13.0,5\n")
    Path("trips.csv").write_text("11.0,13,1\n11,13,2\n12,12,4\n")
    scenario = load("links.csv", "trips.csv")
    assert contents(scenario) == ([("11", "12", 5), ("12", "13", 5)], [("11", "13", 3)])
    assert (
        "2 directed links" in scenario.understood
        and "added up 1 repeated pair" in scenario.understood
    )


@pytest.mark.parametrize(
    "writer",
    [
        write_tntp,
        write_repetita,
        *(w for w in WRITERS if w.__name__ in ("write_paper", "write_csv")),
    ],
)
def test_swapped_files_are_named_as_such(writer):
    with pytest.raises(pdrsim.InputError, match="swapped"):
        load(*writer(*drawn(writer, 1))[::-1])


def test_a_networkx_graph_brings_its_direction_and_positions():
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {n: (n, 1.5) for n in graph}, "pos")
    network = (
        RawScenario({"network": {"graph": graph, "capacity": 4}, "demands": NO_DEMANDS})
        .settle()
        .experiment.problem.network
    )
    assert network.edge_ends() == [("0", "1"), ("1", "0"), ("1", "2"), ("2", "1")]
    assert network.positions.tolist() == [[0, 1.5], [1, 1.5], [2, 1.5]]


def bombs():
    aliases = "".join(f"k{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12))
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 9}">' for n in range(12))
    yield "bomb.yaml", f"k0: &a0 x\n{aliases}".encode(), "aliases expand"
    yield "deep.yaml", b"network: " + b"[" * 100_000, "nests more than"
    yield (
        "bomb.graphml",
        f'<!DOCTYPE g [<!ENTITY e0 "x">{entities}]><graphml>&e12;</graphml>'.encode(),
        "entities",
    )
    yield "deep.graphml", b"<graphml>" + b"<a>" * 100_000, "nests more than"
    yield "deep.gml", b"graph [ " + b"a [ " * 100_000, "nest at most"
    yield "deep.json", b'{"nodes": ' + b"[" * 100_000, "nests too deep"
    yield "bomb.csv.gz", gzip.compress(bytes(10**7)) * 400, "holds more than"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    list(bombs()),
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bombs_are_refused_in_little_memory(name, content, message):
    Path(name).write_bytes(content)
    scenario = (
        name if name.endswith("yaml") else write({"network": {"file": name}, "demands": NO_DEMANDS})
    )
    tracemalloc.start()
    try:
        assert message in cli("run", scenario, status=2).stderr
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()


def test_names_cannot_run_as_formulas():
    assert [cell(text) for text in ("=1+1", "+A1", "-x", "@SUM(1)", "-inf")] == [
        "'=1+1",
        "'+A1",
        "'-x",
        "'@SUM(1)",
        "'-inf",
    ]
    assert [cell(value) for value in ("-5", "+1.5e3", -2.5, "a=b")] == ["-5", "+1.5e3", -2.5, "a=b"]
