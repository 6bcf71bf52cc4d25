"""Whatever a file holds is used or named, and a doubt is never settled in silence."""

import json
import random
import string
from pathlib import Path

import h5py
import openpyxl
import pytest

import pdrsim
from tests.inputs.formats.reading import contents, demands, links, load, save

LINKS = "source,target,capacity / 1,2,5 / 2,3,5"
TNTP = "<NUMBER OF NODES> 2 / <NUMBER OF LINKS> 1 / {} / <END OF METADATA> / {} / 1 2 5 {};"
GRAPHML = (
    '<graphml><key id="c" attr.name="capacity"/><key id="k" attr.name="@"/><graph>{}'
    '<node id="1">{}</node><node id="2"/><edge source="1" target="2"{}><data key="c">5</data>{}'
    "</edge></graph></graphml>"
)
DATA = '<data key="k">7</data>'
GML = "graph [ {} node [ id 1 {} ] node [ id 2 ] edge [ source 1 target 2 capacity 5 {} ] ]"
JSON = '{{{}"nodes":[{{{}"id":1}},{{"id":2}}],"links":[{{{}"source":1,"target":2,"cap":5}}]}}'
SNDLIB = "{} / NODES ( / 1 / 2 / ) / LINKS ( / f ( 1 2 ) 5 / )"
SNDLIB_XML = (
    '<network>{}<links><link id="f"{}><source>1</source><target>2</target><preInstalledModule>'
    "<capacity>5</capacity></preInstalledModule>{}</link></links></network>"
)
REPETITA = "{} / NODES 2 / label x y / 1 0 0 / 2 1 1 / EDGES 1 / label src dest bw {} / e 0 1 5 {}"
DOMAIN = (
    '<domain>{}<topology><links><link id="f"><from node="1"{}/><to node="2"/><bw>5</bw></link>'
    "</links></topology></domain>"
)
# Each is a valid file with one thing more, whose name stands for the @.
NETWORKS = [
    "source,target,capacity,@ / 1,2,5,7",
    "@\tfrom\tto\tbw / 7\t1\t2\t5",
    "from_node_id,to_node_id,@,capacity / 1,2,x,5",
    TNTP.format("<@> 7", "", ""),
    TNTP.format("@ 7", "", ""),
    TNTP.format("", "~ init_node term_node capacity @", "7"),
    *(GRAPHML.format(*(DATA * (n == m) for m in range(4))) for n in (0, 1, 3)),
    GRAPHML.format("<@/>", "", "", ""),
    GRAPHML.format("", "", ' @="7"', ""),
    *(GML.format(*("@ 7" * (n == m) for m in range(3))) for n in range(3)),
    *(JSON.format(*('"@": 7, ' * (n == m) for m in range(3))) for n in range(3)),
    JSON.format('"graph": {"@": 7}, ', "", ""),
    SNDLIB.format("META ( / @ = 7 / )"),
    SNDLIB.format("@ ( / 7 / )"),
    SNDLIB_XML.format("<meta><@>7</@></meta>", "", ""),
    SNDLIB_XML.format("", ' @="7"', ""),
    SNDLIB_XML.format("", "", "<@>7</@>"),
    REPETITA.format("", "@", "7"),
    REPETITA.format("@", "", ""),
    DOMAIN.format("<info><@>7</@></info>", ""),
    DOMAIN.format("", ' @="7"'),
]
FREE_TEXT = TNTP.format("@ 7", "", ""), SNDLIB.format("@ ( / 7 / )")
TRAFFIC = [
    "source,target,8:00,9:00,@ / 1,2,5,6,7",
    "time,1->2,2->3,1->3,@ / 8:00,5,0,0,7 / 9:00,6,0,0,7",
    "source,target,demand,@ / 1,2,5,7",
    "@,origin,1,2 / x,1,0,5 / y,2,0,0",
    ",1,2,@ / 1,0,5,x / 2,0,0,y",
    "<@> 7 / <END OF METADATA> / Origin 1 / 2 : 5;",
    "DEMANDS 1 / label src dest bw @ / d 0 1 5 7",
    '{"demands": [{"source": 1, "target": 2, "demand": 5, "@": 7}]}',
    '{"@": 7, "demands": {"1": {"2": 5}}}',
    '<TrafficMatrixFile><IntraTM><src id="1"><dst id="2" @="7">5</dst></src></IntraTM>'
    "</TrafficMatrixFile>",
]


def words(seed):
    draw = random.Random(seed)
    return [
        "q" + "".join(draw.choices(string.ascii_lowercase, k=draw.randint(4, 9))) for _ in range(8)
    ]


def assumed_until_ignored(read, word, has_number):
    assert any(word in sentence for sentence in read({}).assumed) == has_number
    if has_number:
        assert word not in str(read({"ignore": [word]}).assumed)
    return read({})


@pytest.mark.parametrize("text", NETWORKS)
def test_anything_added_to_a_network_is_named_and_numbers_are_an_assumption(text):
    for word in words(text):
        path = save("network.dat", text.replace("@", word))
        has_number = "7" in text and text not in FREE_TEXT
        scenario = assumed_until_ignored(lambda keys: load(path, **keys), word, has_number)  # noqa: B023
        assert contents(scenario)[0] == [("1", "2", 5)]
        assert word in scenario.understood


@pytest.mark.parametrize("text", TRAFFIC)
def test_anything_added_to_the_demands_is_named_and_numbers_are_an_assumption(text):
    for word in words(text):
        network, path = save("links.csv", LINKS), save("traffic.dat", text.replace("@", word))
        read = lambda keys: load(network, {"file": path, **keys})  # noqa: B023, E731
        scenario = assumed_until_ignored(read, word, "7" in text)
        assert contents(scenario)[1] == [("1", "2", 5)]
        assert word in scenario.understood


def test_anything_added_to_a_workbook_an_omx_file_or_a_node_table_is_named():
    column, sheet, matrix, lookup, attribute, node, beside, _ = names = words(0)
    book = openpyxl.Workbook()
    for row in (["from_node_id", "to_node_id", "capacity", column], [1, 2, 5, 7]):
        book.active.append(row)
    book.create_sheet(sheet).append(["A remark"])
    book.save("link.xlsx")
    with h5py.File("trips.omx", "w") as file:
        file["data/am"] = file[f"data/{matrix}"] = [[0, 5], [0, 0]]
        file[f"lookup/{lookup}"], file.attrs[attribute] = [1, 1], 7
    nodes = {"file": save("places.csv", f"node_id,x,y,{node} / 1,0,0,7")}
    save(f"{beside}.csv", "7")
    trips = {"file": "trips.omx", "matrix": "am"}
    assumed = load("link.xlsx", trips, positions=nodes).assumed
    said = [[name for name in names if name in text] for text in assumed if "left out" in text]
    assert said == [[column], [node], [lookup, attribute]]
    trips["ignore"], nodes["ignore"] = [lookup, attribute], [node]
    scenario = load("link.xlsx", trips, positions=nodes, ignore=[column])
    assert [name for name in names[:7] if name not in scenario.understood] == []
    assert "places.csv" not in str(scenario.readings[0])


def test_many_unused_columns_leave_the_read_line_short():
    names = [f"note {n} of mine" for n in range(40)]
    text = f"source,target,capacity,{','.join(names)} / a,b,5"
    lines = load(save("links.csv", text)).understood.split("\n")
    assert max(map(len, lines)) <= 100
    assert all(any(f'"{name}"' in line for line in lines) for name in names)


SERIES = [
    "time,source,target,amount / 8,a,c,4 / 9,a,c,5",
    "when,source,target,amount / 2025-03-01 08:00,a,c,4 / 2025-03-01 09:00,a,c,5",
    "Date;Hour;From;To;Trips / 1.3.2025;8;a;c;4 / 2.3.2025;8;a;c;5",
    "2025-03-01T08:00 a c 4 / 2025-03-01T09:00 a c 5",
    "source,target,demand / a,c,4 / source,target,demand / a,c,5",
    "hour,origin,a,b,c / 8,a,0,0,4 / 8,b,0,0,0 / 9,a,0,0,5 / 9,b,0,0,0",
    "08:00 / ,a,b,c / a,0,0,4 / b,0,0,0 /  / 09:00 / ,a,b,c / a,0,0,5 / b,0,0,0",
    ",a,b,c / a,0,0,4 / b,0,0,0 / a,0,0,5 / b,0,0,0",
    "source,target,08:00,09:00 / a,c,4,5",
    "time,a->b,a->c / 08:00,0,4 / 09:00,0,5",
]


@pytest.mark.parametrize("text", SERIES)
def test_a_series_is_added_up_only_on_request(text):
    assert demands(text) == [("a", "c", 4)]  # The first interval.
    assert demands(text, columns={"time": False}) == [("a", "c", 9)]


def test_a_flattened_matrix_is_not_taken_for_a_list():
    text = "0 1 2 0 0 0 0 0 0 / 0 2 1 0 0 0 0 0 0"
    assert demands(text, "012", interval=2) == [("0", "1", 2), ("0", "2", 1)]
    summed = {"columns": {"time": False}}
    assert demands(text, "012", **summed) == [("0", "1", 3), ("0", "2", 3)]
    with pytest.raises(pdrsim.InputError, match=r"demands\.order"):
        demands(text)
    assert demands(text, order=list("cba"), **summed) == [("c", "a", 3), ("c", "b", 3)]


def test_names_that_differ_on_purpose_are_not_doubted():
    assert len(links("r1-12,r11-2,1 / Gateway,GatewayB,1 / 1.1,11,1 / a,a',1")) == 4


def test_a_list_with_no_header_names_both_readings():
    text = "0 0 2 4 / 0 1 2 2 / 1 1 0 7"
    with pytest.raises(pdrsim.InputError, match=r"(?s)source: column 1.*source: column 2"):
        demands(text, "012")
    shifted = {"source": "column 2", "target": "column 3", "demand": "column 4"}
    found = demands(text, "012", columns=shifted, ignore=["column 1"])
    assert found == [("0", "2", 4), ("1", "0", 7), ("1", "2", 2)]


def test_swapping_is_suggested_only_where_it_works():
    network, traffic = save("links.csv", LINKS), save("od.csv", "source,target,demand / 1,3,2")
    with pytest.raises(pdrsim.InputError, match="swapped"):
        load(traffic, network)
    for files in ((traffic, traffic), (network, network), (traffic, {"list": []})):
        with pytest.raises(pdrsim.InputError, match="holds") as caught:
            load(*files)
        assert "swapped" not in str(caught.value)


def test_several_tables_in_a_file_are_named_as_the_cause():
    text = "[links] / from,to,cap / a,b,5 /  / [traffic] / from,to,demand / a,b,2"
    with pytest.raises(pdrsim.InputError, match="several tables"):
        links(text)


def test_a_matrix_of_capacities_is_a_network():
    both = [("a", "b", 4), ("b", "a", 4), ("b", "c", 6), ("c", "b", 6)]
    assert links(",a,b,c / a,0,4,0 / b,4,0,6 / c,0,6,0") == both
    assert links("a b c / a 0 4 - / b 4 0 6 / c - 6 0") == both
    assert links(",a,b,c / a,,4, / b,,,6 / c,,,", links="duplex") == both
    assert links("from/to,1,2 / 1,0,4 / 2,5,0") == [("1", "2", 4), ("2", "1", 5)]
    assert links(",A,B,C,note / a,0,4,0,x / b,4,0,6,y / c,0,6,0,z")[0] == ("A", "B", 4)
    with pytest.raises(pdrsim.InputError, match='no vertex is called "cc"'):
        links(",a,b,cc / a,0,4,0 / b,4,0,6 / c,0,6,0")
    bare = "0,4,0 / 4,0,6 / 0,6,0"
    with pytest.raises(pdrsim.InputError, match="or a matrix"):
        links(bare)
    assert links(bare, order=list("abc")) == both
    assert links(bare, order=1)[0] == ("1", "2", 4)


def test_demands_with_labels_last_or_blanks_within_a_zone():
    assert demands("a,b,from / 0,3,a / 1,0,b") == [("a", "b", 3), ("b", "a", 1)]
    assert demands("o,d,trips / a,a, / a,b,3 / b,b,NaN") == [("a", "b", 3)]


def test_demands_inside_a_graph_use_its_ids():
    graph = {
        "graph": {"demands": {"7": {"3": 4}}},
        "nodes": [{"id": 3, "name": "x"}, {"id": 7, "name": "y"}],
        "edges": [{"source": 3, "target": 7, "capacity": 1}],
    }
    Path("net.json").write_text(json.dumps(graph))
    assert contents(load("net.json", "net.json"))[1] == [("7", "3", 4)]
    assert contents(load("net.json", "net.json", columns={"vertex": "name"}))[1] == [("y", "x", 4)]
