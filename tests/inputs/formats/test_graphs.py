"""Graph files, SNDlib and TNTP, and the formats that are not read."""

import json

import pytest

import pdrsim
from tests.inputs.formats.reading import contents, edges_of, links, load, save

BOTH = [("a", "b", 10), ("b", "a", 10)]
YED = (
    '<node id="n{}"><data key="g"><y:ShapeNode><y:NodeLabel>{}</y:NodeLabel></y:ShapeNode></data>'
    "</node>"
)


def graphml(body, after=""):
    return (
        '<graphml xmlns:y="y"><key id="c" for="edge" attr.name="capacity"/>'
        f'<graph edgedefault="undirected">{body}</graph>{after}</graphml>'
    )


def node_link(nodes, *edges, **keys):
    edges = [{"source": a, "target": b, **attributes} for a, b, attributes in edges]
    return json.dumps({"nodes": nodes, "links": edges, **keys})


TEN, AB = {"capacity": 10}, [{"id": "a"}, {"id": "b"}]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (node_link([{"name": "a"}, {"name": "b"}], (0, 1, TEN)), {}),
        (node_link(AB, (0, 1, TEN)), {}),
        (node_link(AB, ({"id": "a"}, {"id": "b"}, {"capacity_id": 3, "Bandwidth": 10})), {}),
        (node_link(AB, ("a", "b", TEN), ("b", "a", TEN)), {}),
        (node_link(AB, ("a", "b", {"capacity": float("nan")})), TEN),
        (node_link(AB, *((*e, {**TEN, "oneway": False}) for e in ("ab", "ba")), directed=True), {}),
        (
            'graph [ node [ id 0 label "a" ] node [ id 1 label "b" ] '
            "edge [ source 0 target 1 capacity NaN ] ]",
            TEN,
        ),
        (graphml(YED.format(0, "a") + YED.format(1, "b") + '<edge source="n0" target="n1"/>'), TEN),
        ("NODES ( / a / b / ) / LINKS ( / f ( a b ) 10 / g ( b a ) 10 / )", {}),
        ("NODES ( / a / b / ) / LINKS ( / f ( a b ) 10 / )", {}),
    ],
)
def test_a_graph_in_any_dialect(text, keys):
    assert links(text, "network.txt", **keys) == BOTH


@pytest.mark.parametrize(
    ("names", "asked", "wanted"), [("123", "12", "12"), ("abc", "ab", "ab"), ("abc", "01", "01")]
)
def test_the_demands_show_whether_ids_or_names_are_in_use(names, asked, wanted):
    nodes = "".join(f'node [ id {n} name "{name}" ] ' for n, name in enumerate(names))
    text = f"graph [ directed 1 {nodes} edge [ source 0 target 1 capacity 2 ] ]"
    found = contents(load(save("net.gml", text), {"list": [[*asked, 5]]}))
    assert found == ([(*wanted, 2)], [(*wanted, 5)])


def test_ids_and_names_that_both_fit_need_a_choice():
    nodes = [{"id": n, "name": n + 1} for n in range(3)]
    files = save("net.json", node_link(nodes, (0, 1, TEN))), {"list": [[1, 2, 5]]}
    with pytest.raises(pdrsim.InputError, match="vertex: name"):
        load(*files)
    assert edges_of(load(*files, columns={"vertex": "name"}))[0] == ("1", "2", 10)
    assert edges_of(load(*files, columns={"vertex": "id"}))[0] == ("0", "1", 10)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (
            node_link(AB, ("a", "b", {"speed": 4})),
            {"columns": {"capacity": "sped"}, **TEN},
            'mean "speed"',
        ),
        (node_link(AB, ("a", "b", {"capacity": 4, "bandwidth": 5})), {}, "could be the capacity"),
        (node_link(AB, ("a", "b", {**TEN, "oneway": True}), directed=False), {}, "disagree"),
        (node_link(AB, ("a", "b", TEN), edges=[{}]), {}, "both"),
        (node_link(AB, ("a", "b", TEN)) * 2, {}, "broken"),
        (graphml('<node id="a"/><hyperedge/>'), {}, "hyperedge"),
        (graphml('<node id="a"/>', "<graph/>"), {}, "2 <graph>"),
        ("graph [ ] / graph [ ]", {}, "2 graph"),
        ("<NUMBER OF LINKS> 2 / 1 2 5; 2 3 5;", {}, "several links"),
        ('<network><links><link id="1" from="a" to="c"/></links></network>', {}, "MATSim"),
        ('<?xml version="1.0"?><!-- made by netconvert --><net version="1.9"/>', {}, "SUMO"),
        ('<gexf xmlns="x"><graph/></gexf>', {}, "GEXF"),
        ('{"type": "FeatureCollection", "features": []}', {}, "GeoJSON"),
        ("digraph G { a -> b }", {}, "DOT"),
        ("*Vertices 2 / *Arcs / 1 2 5", {}, "Pajek"),
        ("SQLite format 3\0", {}, "SQLite"),
    ],
)
def test_what_cannot_be_read_whole_is_named(text, keys, message):
    with pytest.raises(pdrsim.InputError, match=message):
        links(text, "network.xml", **keys)


@pytest.mark.parametrize(
    ("demands", "outcome"),
    [
        ('{"a": {"b": 5}}', [("a", "b", 5)]),
        ('[["a", "b", 2], ["a", "b", 3]]', [("a", "b", 5)]),
        ('[{"From": "a", "To": "b", "Volume": 5, "note": null}]', [("a", "b", 5)]),
        ("[]", []),
        ('{"a": {"b": 2, "b": 3}}', 'two values for "b"'),
        ('[{"from": "a", "to": "b", "demand": -5}]', "row 0.*negative"),
        ('[{"from": "a", "to": "b", "demand": 5, "growth": 2}]', "growth"),
    ],
)
def test_demands_in_json(demands, outcome):
    files = save("l.csv", "from,to,cap / a,b,9"), save("d.json", f'{{"demands": {demands}}}')
    if isinstance(outcome, list):
        assert contents(load(*files))[1] == outcome
    else:
        with pytest.raises(pdrsim.InputError, match=outcome):
            load(*files)


def test_sndlibs_routing_unit_multiplies_a_demand():
    native = (
        "NODES ( / a / b / ) / LINKS ( / f ( a b ) 10 / ) / DEMANDS ( / d ( a b ) 4 3 UNLIMITED / )"
    )
    markup = (
        "<network><demands><demand><source>a</source><target>b</target><routingUnit>4"
        "</routingUnit><demandValue>3</demandValue></demand></demands></network>"
    )
    for path in (save("net.txt", native), save("demands.xml", markup)):
        assert contents(load("net.txt", path))[1] == [("a", "b", 12)]


def test_tntp_follows_its_headings_and_notes_placeholders():
    head = "<NUMBER OF LINKS> 1 / <NUMBER OF NODES> 2 / <END OF METADATA> / "
    assert links(head + "~ init_node term_node length capacity ; / 1 2 3 40 ;", "n.tntp") == [
        ("1", "2", 40)
    ]
    assert "placeholders" not in load("n.tntp").understood
    assert "every capacity is 1" in load(save("n.tntp", head + "1 2 1 ;")).understood


def test_lima_runs_as_it_is(data):
    scenario = {"network": data / "gmns/Lima/link.csv", "demands": data / "gmns/Lima/demand.csv"}
    network = load(*scenario.values()).experiment.problem.network
    assert (network.edge_count, network.capacities.sum()) == (6095, 11_314_738)
    assert pdrsim.margin(scenario, gap=1e-5).bounds.upper == pytest.approx(2.5637, abs=1e-4)
