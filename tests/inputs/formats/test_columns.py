"""Which column is used for what, and when a file is refused."""

import pytest

import pdrsim
from tests.inputs.formats.reading import demands, edges_of, links, load, save

AB = [("a", "b", 10)]
BOTH = [("a", "b", 10), ("b", "a", 10)]


@pytest.mark.parametrize(
    "text",
    [
        "demand_id,source,target,demand_vph / 1,a,c,50",
        "Demand No,From,To,Volume (t) / 7,a,c,50",
        "flowIndex,src,dst,bandwidth / 7,a,c,50",
        "Demand #,origin,destination,peak demand / 7,a,c,50",
        "flow,source,target,demand / video,a,c,50",
        "source,target,demand_ref,value / a,c,7,50",
        "orig_taz,dest_taz,total / a,c,50",
        "o,d,Number of trips / a,c,50",
        "FROMZONENO;TOZONENO;trip_count / a;c;50",
        "from_node_id,to_node_id,source,volume / a,c,survey,50",
        "source,target,demand / ,,veh/h / a,c,50",
        "source,target,demand / site,site,[t] / a,c,50",
        "source,target,demand / a,c,20 / a,c,30 / Gesamt,,50",
        "source,target,demand / a,c,20 / a,c,30 / ,,50",
        "source,target,demand / A,c,５０",
    ],
)
def test_the_amount_is_found_among_lookalikes(text):
    assert demands(text) == [("a", "c", 50)]


@pytest.mark.parametrize(
    "text",
    [
        "source,target,capacity_used,capacity_gbps / a,b,0,10",
        "source,target,Capacity type,Link Capacity / a,b,leased,10",
        "source,target,spare capacity,design capacity / a,b,,10",
        "source,target,capacity_2030,capacity / a,b,10,10",
        "cap_id,source,target,bw / 3,a,b,10",
        "Site A,Site B,Capacity / a,b,10",
        "A End;Z End;Bandwidth (Gbit/s) / a;b;10",
        "node1,node2,cap / a,b,10",
        "init_node,term_node,capacity,length,b,power / a,b,10,1,0.15,4",
        "~,Init node,Term node,Capacity,B,; / ,a,b,10,0.15,;",
        "source,target,capacity,lanes,type,direction,dir_flag / a,b,10,1,road,NB,-1",
        "source,target,capacity_per_lane,lanes / a,b,5,2",
        "from,to,Capacity (veh/h/lane),Number of lanes / a,b,5,2",
        "lanes,capacity,to_node_id,from_node_id,dir_flag,directed / 2,5,b,a,-1,",
        "from_node_id,to_node_id,lane_capacity,total_capacity,lanes / a,b,5,10,2",
        "a_node,b_node,direction,capacity_ab,capacity_ba / b,a,-1,,10",
        "u,v,oneway,capacity / b,a,-1,10",
        "Source,Target,Type,capacity / a,b,Directed,10",
    ],
)
def test_the_capacity_and_the_ends_are_found(text):
    assert links(text) == AB


@pytest.mark.parametrize(
    "text",
    [
        "from_node_id,to_node_id,directed,capacity / a,b,FALSE,10",
        "a_node,b_node,direction,capacity / a,b,0.0,10",
        "a_node,b_node,AB_Capacity,BA_Capacity / a,b,10,10",
        "Source,Target,Type,capacity / a,b,Undirected,10",
        "u,v,oneway,capacity / a,b,no,10",
        "u,v,One-Way,capacity / a,b,False,10 / b,a,False,10",
        "from,to,two_way,capacity / a,b,yes,10",
        "from,to,Direction,capacity / a,b,Both,10",
    ],
)
def test_a_two_way_link_has_its_capacity_once_each_way(text):
    assert links(text) == BOTH


def test_one_way_and_two_way_rows_mix():
    text = "a_node,b_node,direction,capacity_ab,capacity_ba / 1,2,0,5,6 / 2,3,1,7,9 / 3,4,-1,9,8"
    assert links(text) == [("1", "2", 5), ("2", "1", 6), ("2", "3", 7), ("4", "3", 8)]
    with pytest.raises(pdrsim.InputError, match="count twice"):
        links("u,v,oneway,capacity / a,b,no,1 / b,a,no,1 / b,c,no,1")


def test_what_the_scenario_states_wins():
    text = "from_node_id,to_node_id,directed,capacity,lanes,old / a,b,false,5,2,10"
    assert links(text) == BOTH
    assert links(text, links="directed") == links(text, columns={"direction": False}) == AB
    assert links(text, columns={"capacity": "old", "lanes": False}) == BOTH
    assert links(text, columns={"lanes": False})[0] == ("a", "b", 5)
    assert links("u,v,oneway,capacity / a,b,yes,10", links="duplex") == BOTH
    assert links("u,v,n,w,cap / a,b,2,0,5", columns={"lanes": "n", "direction": "w"}) == BOTH
    assert links("u,v,capacity_used / a,b,10", columns={"capacity": "capacity_used"}) == AB


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (links, "source,target,capacity_used / a,b,1", 'none of "capacity_used" is a capacity'),
        (links, "from,to,cap_2025,cap_2030 / a,b,1,2", r'(?s)"cap_2025" and "cap_2030".*columns:'),
        (links, "from,to,origin,destination,cap / a,b,c,d,1", "could be the source"),
        (links, "from,to,capacity_per_lane / a,b,1", "no column counts the lanes"),
        (links, "from,to,direction,cap / a,b,1,5 / b,c,2,5", 'line 3: "2" .* is no direction'),
        (links, "from,to,oneway,directed,cap / a,b,no,true,5", "they disagree"),
        (links, "from,to,cap,unit / a,b,1,t / b,c,500,kg", "not converted"),
        (links, "from,to,cap / #N/A,b,1 / b,c,1", "line 2: the source is the error #N/A"),
        (links, "from to length cap / a b 1 5 / b c 5", "line 3: .*spaces cannot show"),
        (demands, "demand_id,source,target / 1,a,b", "no column is the demand"),
        (demands, "demand,source,target,size / 1,a,b,7 / 2,b,c,9", "counts the rows"),
        (demands, "source,target,demand,note / a,b,1,500,", "line 2: this row has 5 cells"),
        (demands, "source,target,demand,note / a,b,1,5,x", "line 2: this row has 5 cells"),
        (demands, "source,target,demand / a,b,1 / b,c,2 / Gesamt,,9", "no vertex is called"),
    ],
)
def test_doubt_is_refused_with_the_way_out(read, text, message):
    with pytest.raises(pdrsim.InputError, match=message):
        read(text)


def test_the_read_line_names_the_columns():
    line = load(save("links.csv", "id,From,To,bw,bw_ref,colour / 1,a,b,9,3,red")).understood
    assert 'used "From" as source, "To" as target, "bw" as capacity; ' in line
    assert 'not used: "id", "bw_ref", "colour".' in line


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1.0,2,5 / 2.000e+00,3,5 / 3,1,5", ["1", "2", "3"]),
        ("1e+05,7,5 / 07,100000,5", ["100000", "7", "07"]),
        ("1.0,1.1,5 / 1.1,1.10,5", ["1.0", "1.1", "1.10"]),
        ("a b,c,5 / c,a\u00a0b,5 / a\u3000 b,c\u200b,5", ["a b", "c"]),
        ("Zu\u0308rich,A1,5 / Ａ１,Zürich,5", ["Zürich", "A1"]),
        ("# 2,b,5 / b,# 2,5 / # old,b,5", ["# 2", "b"]),
        ("a,b,5 / # 2,b,5 / # a,b,9", ["a", "b", "# 2"]),
        ("Site A,Site B,5 / Site B,Site C,5", ["Site A", "Site B", "Site C"]),
    ],
)
def test_spellings_of_one_name_are_one_vertex(text, names):
    assert list(load(save("links.csv", text)).experiment.problem.network.vertex_names) == names


def test_a_hash_starts_no_comment_in_a_demand_or_between_spaces():
    assert demands("# 2,b,5 / # b,a,1", ["# 2", "a", "b"]) == [("# 2", "b", 5)]
    text = '#2 b 5 / b #2 6 # back / "New York" b 7'
    assert edges_of(load(save("net.txt", text))) == [
        ("#2", "b", 5),
        ("New York", "b", 7),
        ("b", "#2", 6),
    ]


GMNS = "link_id,from_node_id,to_node_id,capacity / 1,1,2,100 / 2,2,3,4"


@pytest.mark.parametrize(
    ("nodes", "heading", "keys", "ends"),
    [
        ("node_id,zone_id / 1,1 / 2, / 3,2", "o_zone_id,d_zone_id", {}, "13"),
        ("zone_id,node_id / 1.0,1 / ,2 / 2.0,3", "orig_taz,dest_taz", {}, "13"),
        ("node_id,zone_id,node_type / 1,1, / 2,2, / 3,2,centroid", "o_zone_id,d_zone_id", {}, "13"),
        ("node_id,zone_id / 1,1 / 2,2 / 3,2", "o_zone_id,d_zone_id", {}, "12"),
        ("node_id,zone_id / 1,7 / 2,7 / 3,1", "o_zone_id,d_zone_id", {}, "12"),
        ("node_id,zone_id / 1,1 / 2, / 3,2", "o_node_id,d_node_id", {}, "12"),
        ("node_id,zone_id / 1,1 / 2, / 3,2", "o_zone_id,d_zone_id", {"names": "vertices"}, "12"),
        ("node_id,zone_id / 1,1 / 2, / 3,2", "origin,destination", {"names": "zones"}, "13"),
        ("node_id,zone_id / 1,1 / 2, / 3,2", "origin,destination", {}, None),
    ],
)
def test_zones_are_tied_to_nodes_by_the_node_table(nodes, heading, keys, ends):
    save("node.csv", nodes)
    files = save("link.csv", GMNS), {"file": save("od.csv", f"{heading},volume / 1,2,9"), **keys}
    if ends is None:
        with pytest.raises(pdrsim.InputError, match=r"demands\.names"):
            load(*files)
    else:
        problem = load(*files).experiment.problem
        names = problem.network.vertex_names
        assert names[problem.demands.sources[0]] + names[problem.demands.targets[0]] == ends


@pytest.mark.parametrize(
    "nodes",
    ["name,node_id,x_coord,y_coord / ,1,0,5 / ,2,1,5", "id,Site,Lat,Lon / 2,1,5,0 / 9,2,5,1"],
)
def test_positions_use_the_column_that_the_links_use(nodes):
    scenario = load(save("links.csv", "1,2,5"), positions=save("places.csv", nodes))
    assert scenario.experiment.problem.network.positions.tolist() == [[0, 5], [1, 5]]
