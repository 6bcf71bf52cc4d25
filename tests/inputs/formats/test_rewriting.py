"""A table of links comes back with nothing changed but some capacities."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pdrsim.inputs.formats.rewriting import with_capacities
from pdrsim.inputs.scenario.reader import RawScenario
from tests.inputs.formats.reading import NO_DEMANDS


def doubled(network, edges=(0,)):
    """The input's bytes with these edges' capacities doubled. They must read back as those."""
    scenario = RawScenario({"network": network, "demands": NO_DEMANDS}).settle()
    capacities = scenario.experiment.problem.network.capacities.copy()
    capacities[list(edges)] *= 2
    if (data := with_capacities(scenario.readings[0].source, capacities)) is not None:
        Path("again").write_bytes(data)
        keys = {key: value for key, value in network.items() if key != "table"} | {"file": "again"}
        again = (
            RawScenario({"network": keys, "demands": NO_DEMANDS})
            .settle()
            .experiment.problem.network
        )
        np.testing.assert_allclose(again.capacities, capacities)
    return data


@pytest.mark.parametrize(
    ("text", "old", "new", "edges"),
    [
        (
            '# ours\r\nid,note,from,to,cap\r\n7,"x, ""y""\r\nz",Å,b,10\r\n8,,b,c,10\r\n',
            "Å,b,10",
            "Å,b,20",
            [0],
        ),
        ("from;to;cap;km\na;b;1,25;3\nb;c;2;4\n", "1,25", "2,5", [0]),
        ('from,to,cap\na,b,"1,25"\n', "1,25", "2,5", [0]),
        ("from,to,cap\na,b,1G\nb,c,1G\nc,d,300 Mbps\n", "300", "600", [2]),
        ("from,to,cap,max util,status\na,c,9,,down\na,b,30,50%,up\n", "30", "60", [0]),
        ("from,to,cap,reverse cap\na,b,3,4\n", "4", "8", [1]),
        ("from,to,cap,oneway\na,b,3,no\nb,c,5,yes\n", "3", "6", [0, 1]),
        ("from_node_id,to_node_id,capacity,lanes\n1,2,700,3\n", "700", "1400", [0]),
        ("from_node_id,to_node_id,capacity,lanes,VDF_cap1\n1,2,700,3,900\n", "900", "1800", [0]),
        ("1  2   35 9 # main\n2  3   4  9\n", "35", "70", [0]),
        (
            "<FIRST THRU NODE> 2\n<END OF METADATA>\n\t1\t2\t35\t1\t;\n\t2\t3\t4\t1\t;\n",
            "35",
            "70",
            [0],
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_only_the_cell_changes_in_text(text, old, new, edges, encoding):
    Path("links.txt").write_bytes(text.encode(encoding))
    assert doubled({"file": "links.txt"}, edges) == text.replace(old, new).encode(encoding)


def test_a_blank_or_absent_cell_is_filled_in():
    Path("links.csv").write_text("from,to,cap\na,b\nb,c,\nc,d,\n")
    data = doubled({"file": "links.csv", "capacity": 4}, [0, 1])
    assert data == b"from,to,cap\na,b,8\nb,c,8\nc,d,\n"


def test_a_workbook_keeps_its_other_cells_and_sheets():
    sheet = (book := openpyxl.Workbook()).create_sheet("Links")
    book.active.append(["A cover"])
    for row in (
        ["Plan"],
        ["from", "to", "capacity", "owner"],
        ["a", "b", 5, "us"],
        ["b", "c", None],
    ):
        sheet.append(row)
    sheet.merge_cells("C3:C4")
    book.save("plan.xlsx")
    doubled({"file": "plan.xlsx"})
    Path("again").rename("again.xlsx")
    sheets = [list(own.values) for own in openpyxl.load_workbook("again.xlsx")]
    assert sheets[0] == [("A cover",)] and sheets[1][2:] == [
        ("a", "b", 10, "us"),
        ("b", "c", 5, None),
    ]


def test_a_table_from_python_gives_csv_and_a_list_nothing():
    table = pd.DataFrame({"from": ["a"], "to": ["b"], "capacity": [5], "owner": ["us"]})
    assert doubled({"table": table}).split() == [b"from,to,capacity,owner", b"a,b,10.0,us"]
    assert doubled({"edges": [["a", "b", 5]]}) is None
