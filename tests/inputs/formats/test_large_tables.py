"""Text is split as Python's csv module splits it, whatever its size and however it was saved."""

import csv
import io
import re
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table import delimited
from pdrsim.inputs.formats.table.cells import trimmed
from pdrsim.inputs.formats.table.delimited import TextGrid
from pdrsim.support.errors import InputError
from pdrsim.support.timing import showing_progress
from tests.helpers import process, write
from tests.inputs.formats.reading import contents, links, load, save

NAMES = ["Zürich", "a b", "07", "7.50", "1e3", "NO", "x-1"]
ODD = ['"', 'a"b', "a\nb", "1,5", "", " ", "1e999", "nan", "-0", "1_0", "0x1", "5.", " 4", "#", "é"]

rows = st.lists(
    st.tuples(st.sampled_from(NAMES), st.sampled_from(NAMES), st.integers(1, 9999)),
    min_size=2,
    max_size=30,
)


@settings(max_examples=60)
@given(
    rows,
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(".,"),
    st.sampled_from([str.lower, str.upper, str.title]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "Links of the core\n\n"]),
    st.booleans(),
)
def test_how_a_file_was_saved_changes_nothing(
    links, separator, encoding, mark, case, ending, title, quoted
):
    def line(row):
        return separator.join(f'"{c}"' if quoted or separator in c else c for c in row) + "\n"

    text = title + line(map(case, ("source", "target", "capacity")))
    text += "".join(line((a, b, f"{whole}{mark}25")) for a, b, whole in links)
    Path("links.csv").write_bytes(text.replace("\n", ending).encode(encoding))
    expected = sorted((a, b, whole + 0.25) for a, b, whole in links)
    assert contents(load("links.csv"))[0] == expected


@settings(max_examples=100)
@given(st.lists(st.lists(st.sampled_from(ODD), max_size=5), max_size=12), st.integers(0, 99))
def test_rows_and_columns_are_those_of_the_csv_module(odd, count):
    table = [[f"{n}.5", "x", str(n)] for n in range(count)]
    for place, row in enumerate(odd):
        table.insert(7 * place, row)
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([["sep=,"], *table])
    Path("t.csv").write_text(text.getvalue(), "utf-8")
    reader, expected, line = csv.reader(io.StringIO(text.getvalue())), [], 1
    for cells in reader:
        expected += [row[:2] for row in [trimmed(line, cells)] if row.cells]
        line = reader.line_num + 1
    grid = TextGrid(Source(Path("t.csv")))
    assert [row[:2] for row in grid.rows()] == expected
    for few in (3, 10_000):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(delimited, "FEW_CELLS", few)
            body = grid.body(2)
        assert [(body.lines[n], body.cells(n)) for n in range(len(body))] == expected[1:]


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("title", ["", "Our core links, as of May 2026\n"])
@pytest.mark.parametrize("remark", ["", "a; b; c", "it's 'the' main one", "x|y", "one, two"])
@pytest.mark.parametrize("is_ragged", [False, True])
def test_other_marks_in_cells_are_not_taken_for_the_separator(separator, title, remark, is_ragged):
    links = [("New York City", f"Site {n} West", n + 1) for n in range(4)]
    table = [(*link, remark)[: 4 - (is_ragged and link[2] == 2)] for link in links]
    writer = csv.writer(text := io.StringIO(), delimiter=separator)
    writer.writerows([("Site A", "Site B", "link capacity", "remark"), *table])
    Path("links.csv").write_text(title + text.getvalue())
    assert contents(load("links.csv"))[0] == links


def test_a_plain_table_loads_neither_pandas_nor_the_detectors():
    files = (
        save("l.csv", "from,to,cap / New York,b,1"),
        save("d.csv", "from,to,demand / New York,b,1"),
    )
    path = write(dict(zip(("network", "demands"), files, strict=True)))
    load = f"import pdrsim.inputs.scenario.reader as l; l.RawScenario({path!r}).settle()"
    code = f"{load}; import sys; print(*sys.modules)"
    assert not {"pandas", "clevercsv", "chardet", "pyarrow.compute"} & set(
        process(sys.executable, "-c", code).stdout.split()
    )


@pytest.mark.parametrize(("separator", "mark"), [",.", ";,", ";.", "\t."])
def test_a_long_column_of_amounts_is_read_as_a_short_one_is(separator, mark):
    amounts = [f"{n}{mark}25" for n in range(12_000)]
    rows = [("from", "to", "demand"), *(("07", "7", x) for x in amounts), ("Total", "", "")]
    Path("t.csv").write_text("Traffic\n" + "\n".join(map(separator.join, rows)))
    found = contents(load(save("l.csv", "from,to,cap / 07,7,1"), "t.csv"))[1]
    assert found == [("07", "7", sum(range(12_000)) + 3000)]


@pytest.mark.parametrize(("separator", "mark"), [",.", ";,"])
def test_a_large_matrix_is_read_as_a_small_one_is(separator, mark):
    names = [f"site {n}" for n in range(210)]
    cells = [
        [f"{a * b}{mark}25" if (a, b) != (7, 9) else "" for b in range(210)] for a in range(210)
    ]
    rows = [["", *names], *([name, *row] for name, row in zip(names, cells, strict=True))]
    Path("t.csv").write_text("\n".join(map(separator.join, rows)))
    network = save("l.csv", " / ".join(["from,to,cap", *(f"{name},hub,1" for name in names)]))
    found = contents(load(network, "t.csv", links="duplex"))[1]
    pairs = [(a, b) for a in range(210) for b in range(210) if a != b and (a, b) != (7, 9)]
    assert found == sorted((names[a], names[b], a * b + 0.25) for a, b in pairs)


def test_a_point_among_many_decimal_commas_is_refused():
    rows = [f"a;b;{n},25" for n in range(12_000)]
    Path("t.csv").write_text("\n".join(["from;to;demand", *rows, "a;b;1.5"]))
    with pytest.raises(InputError, match=r"line 12002: .*decimal mark"):
        load(save("l.csv", "from,to,cap / a,b,1"), "t.csv")


def test_parquet_is_a_table_like_any_other():
    links = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "capacity": [4, 2.5]})
    links.assign(status=["up", None], owner="us").to_parquet("links.parquet")
    traffic = pd.DataFrame({"origin": ["a", "b"], "destination": "c", "trips": [1, 3]})
    expected = [("a", "b", 4), ("b", "c", 2.5)], [("a", "c", 1), ("b", "c", 3)]
    for table in (
        traffic,
        traffic.astype({"origin": "category"}).set_index(["origin", "destination"]),
        pd.DataFrame({"b": [0, 0], "c": [1, 3]}, ["a", "b"]),
    ):
        table.to_parquet("traffic.pq")
        assert contents(load("links.parquet", "traffic.pq")) == expected
    traffic.assign(trips=[1, -3]).to_parquet("traffic.pq")
    with pytest.raises(InputError, match=r"row 1, column .trips.*negative"):
        load("links.parquet", "traffic.pq")
    Path("traffic.pq").write_bytes(Path("traffic.pq").read_bytes()[:90])
    with pytest.raises(InputError, match="no readable Parquet"):
        load("links.parquet", "traffic.pq")


@pytest.mark.parametrize("fault", ["-1.5", "much", "1,2"])
def test_a_long_file_shows_progress_and_names_the_line_of_a_fault(fault):
    lines = ["source,target,demand", *(f"a,b,{n}.000000000001" for n in range(170_000))]
    lines[160_000] = f"a,b,{fault}"
    Path("long.csv").write_text("\n".join(lines))
    shown = []
    with showing_progress(lambda *step: shown.append(step)), pytest.raises(InputError) as caught:
        load(save("links.csv", "source,target,capacity / a,b,1"), "long.csv")
    assert re.search(r"long.csv\D+160,?001", str(caught.value))
    assert any("long.csv" in activity and done <= total for activity, done, total in shown)


@pytest.mark.parametrize(
    ("text", "capacities"),
    [
        ("1\t2\t\t3 / 2\t3\t7\t4 / 3\t1\t8\t5", [99, 7, 8]),
        ("1\t2\t\t3 / 2\t3\t7\t / 3\t1\t\t5", [99, 7, 99]),
        ("1\t2\t / 2\t3\t7 / 3\t1\t8", [99, 7, 8]),
    ],
)
def test_a_blank_cell_between_tabs_is_no_gap_of_the_papers_format(text, capacities):
    assert [link[2] for link in links(text, "links.txt", capacity=99)] == capacities


def test_tabs_that_only_align_the_papers_columns_are_gaps():
    text = "1\t\t2\t6 / 2\t3 7\t / 3 1  8"
    assert links(text, "links.txt") == [("1", "2", 6), ("2", "3", 7), ("3", "1", 8)]


@pytest.mark.parametrize("keys", [{}, {"columns": {"capacity": "column 3"}}])
def test_a_blank_cell_far_down_the_papers_format_is_refused(keys):
    rows = [f"{n}\t{n + 1}\t7\t4" for n in range(100)]
    with pytest.raises(InputError, match="line 101: this row has 3 cells"):
        links(" / ".join([*rows, "1\t5\t\t3"]), "links.txt", **keys)


def test_a_table_with_thousands_of_columns_is_split_in_one_block():
    data = (",".join(["1.5"] * 4900) + "\n").encode() * 400
    assert delimited._split(data, ",", 4900)[0].column(0).num_chunks == 1
