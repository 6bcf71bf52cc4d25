"""Matrices in text, workbooks and OMX files."""

import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest

import pdrsim
from tests.inputs.formats.reading import contents, demands, load, save
from tests.inputs.formats.writers import write_omx_file

WANTED = [("a", "b", 1), ("a", "c", 2), ("b", "c", 4)]


@pytest.mark.parametrize(
    "text",
    [
        "from,A,B,C / A,0,1,2 / B,0,0,4 / C,0,0,0",
        "zone,b,c / a,1,2 / b,,4",
        ",a,b,c,Productions / a,0,1,2,3 / b,0,0,4,4 / Attractions,0,1,6,7",
        ";Summe;b;c / Summe;7;1;6 / a;3;1;2 / b;4;;4",
        "destination \\ origin,a,b / b,1, / c,2,4",
        "To/From,a,b / b,1, / c,2,4",
        ",,Origin / ,,a,b / Destination,b,1, / ,c,2,4",
        "destination,b,c / origin,, / a,1,2 / b,,4",
        "no,name,b,c / 1,a,1,2 / 2,b,-,4",
        "a b c / a 0 1 2 / b 0 0 4 / c 0 0 0",
    ],
)
def test_a_matrix_in_any_layout(text):
    assert demands(text) == WANTED


def test_keys_turn_a_matrix_and_leave_out_labels():
    text = "from \\ to,a,b,Exits / b,1,,9 / c,2,4,9 / Exits,5,5,"
    assert demands(text, rows="destinations", ignore=["Exits"]) == WANTED
    assert demands("zone,3,4 / 1,5,6", "1234") == [("1", "3", 5), ("1", "4", 6)]
    assert len(demands("0,1,2 / 1,0,5 / 2,3,0", "012", rows="origins")) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",b,c,Exits / a,1,2,9", r'(?s)"Exits".*demands: ignore: \[Exits\]'),
        (",b,c / a,1,2 / d,1,1", 'line 3: no vertex is called "d"'),
        (",a,b,cc / a,,5,5 / c,,,", 'Did you mean "c"'),
        (",b,c / a,1,2,9", "no label"),
        (",a,b,a,b / a,0,4,0,5", "two columns have one label"),
        ("from → to ↓,a,b / b,1, / c,2,4", "demands: rows: destinations"),
        (",b,C 1 / a,5,70 Gb", 'called "C 1"'),
        ("OD a b c / a 1 9 / b 3 1 / c 1 2", "spaces cannot show"),
        ("0,1,2 / 1,0,5 / 2,3,0", "a list of .*, or a matrix"),
    ],
)
def test_no_part_of_a_matrix_is_dropped_in_silence(text, message):
    with pytest.raises(pdrsim.InputError, match=message):
        demands(text.replace(" / a 1 9 / b 3 1 / c 1 2", " / a 1000 9 / b 3000 1 / c 1000 2"))


LINKS = [["Site A", "Site B", "Capacity"], ["a", "b", 5], ["b", "c", 6]]
MATRIX = [[None, "b", "c"], ["a", 1, 2], ["b", None, 4]]


def workbook(sheets, hidden=()):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return "book.xlsx"


def test_one_workbook_holds_everything():
    sheets = {
        "Network": [["Plan of 2026"], ["by us"]],
        "Links": [LINKS[0], ["a", "c", 99]],
        "Distance Matrix": [[None, "b", "c"], ["a", 70, 80]],
        "Fibre": [*LINKS, ["Total", None, "=SUM(C2:C3)"]],
        "Traffic Matrix": MATRIX,
        "Sheet3": [["Site", "Latitude", "Longitude"], ["a", 1, 2], ["b", 3, 4], ["c", 5, 6]],
    }
    path = workbook(sheets, hidden=["Links"])
    for keys in ({}, {"positions": path}):
        scenario = load(path, path, **keys)
        assert contents(scenario) == ([("a", "b", 5), ("b", "c", 6)], WANTED)
        assert scenario.experiment.problem.network.positions.tolist() == [[2, 1], [4, 3], [6, 5]]
    assert contents(load(path, sheet="Links"))[0] == [("a", "c", 99)]


def test_two_sheets_that_fit_alike_are_refused():
    with pytest.raises(pdrsim.InputError, match=r'"2025" and "2030" could each.*sheet:'):
        load(workbook({"2025": LINKS, "2030": LINKS}))


def saved_value(value):
    """Give the workbook's formula a value, as a program that calculates would."""
    with zipfile.ZipFile("book.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile("book.xlsx", "w") as archive:
        for name, data in parts.items():
            for blank in (b"<v />", b"<v/>", b"<v></v>"):
                data = data.replace(blank, b"<v>%d</v>" % value)
            archive.writestr(name, data)


@pytest.mark.parametrize(
    ("sheets", "cell"),
    [
        ({"Links": [*LINKS, ["a", "c", "=2*10"]]}, "C4"),
        ({"Links": [*LINKS, ["=A2", "c", 20]]}, "A4"),
        ({"Links": LINKS, "OD": [*MATRIX, ["c", "=2*10"]]}, "B4"),
    ],
)
def test_a_formula_with_no_saved_value_is_refused_by_its_cell(sheets, cell):
    path = workbook({"OD": MATRIX, **sheets})
    for placeholder in (False, True):
        if placeholder:
            saved_value(0)
        with pytest.raises(pdrsim.InputError, match=f"cell {cell} is a formula"):
            load(path, path, capacity=1)
    workbook({"OD": MATRIX, **sheets})
    saved_value(20)
    assert "20" in str(contents(load(path, path, links="directed")))


def omx(lookups, **keys):
    matrix = np.array([[0, 1, 2], [0, 0, 4], [0, 0, 0]])
    write_omx_file("od.omx", {"am": matrix, **keys.pop("more", {})}, lookups)
    return contents(load(save("links.csv", "1,2,9 / 2,3,9"), {"file": "od.omx", **keys}))[1]


def test_omx_uses_its_lookup():
    plain, turned = (
        [("1", "2", 1), ("1", "3", 2), ("2", "3", 4)],
        [("2", "1", 4), ("3", "1", 2), ("3", "2", 1)],
    )
    assert omx({}) == omx({"taz": [1, 2, 3], "district": [1, 1, 2], "code": [7, 8, 9]}) == plain
    assert omx({"taz": np.array([b"3", b"2", b"1"])}) == turned
    assert omx({}, more={"pm": np.ones((3, 3))}, matrix="am", ignore=[3]) == plain[:1]
    assert omx({}, rows="destinations") == sorted((b, a, x) for a, b, x in plain)
    assert omx({"old": [1, 2, 3], "new": [3, 2, 1]}, columns={"vertex": "new"}) == turned


@pytest.mark.parametrize(
    ("lookups", "keys", "message"),
    [
        ({}, {"more": {"pm": np.ones((3, 3))}}, r'"am", "pm".*demands.matrix'),
        ({}, {"matrix": "an"}, "The choices are am"),
        ({"old": [1, 2, 3], "new": [3, 2, 1]}, {}, "each of the lookups"),
        ({"area": [1, 1, 2]}, {"columns": {"vertex": "area"}}, "a name of its own"),
        ({"taz": [1, 2, 9]}, {}, 'no vertex is called "9"'),
        ({}, {"more": {"am": -np.ones((3, 3))}}, "row 1, column 1: the demand .* is negative"),
    ],
)
def test_omx_in_doubt_is_refused(lookups, keys, message):
    with pytest.raises(pdrsim.InputError, match=message):
        omx(lookups, **keys)


def test_omx_cannot_name_another_file():
    Path("secret").write_bytes(bytes(range(9)))
    with h5py.File("od.omx", "w") as file:
        file.create_dataset("data/am", (3, 3), "u1", external=[("secret", 0, 9)])
    with pytest.raises(pdrsim.InputError, match="stored in another file"):
        load(save("links.csv", "1,2,9 / 2,3,9"), "od.omx")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (',b,c / a,"1,500",2 / b,,4', {}),
        ("\tb\tc / a\t1,500\t2 / b\t\t4", {}),
        ("time\ta_b\tb_c / 08:00\t1,500\t2 / 09:00\t1\t4", {}),
        ("from\tto\t08:00\t09:00 / a\tb\t1,500\t2", {}),
        ("0\t1,500\t2 / 0\t0\t4 / 0\t0\t0", {"order": ["a", "b", "c"]}),
    ],
)
def test_a_comma_in_a_block_of_amounts_is_never_guessed(text, keys):
    with pytest.raises(pdrsim.InputError, match='"1,500" is ambiguous'):
        demands(text, **keys)
    assert demands(text, decimal=",", **keys)[0] == ("a", "b", 1.5)
    assert demands(text, decimal=".", **keys)[0] == ("a", "b", 1500)


def test_a_decimal_comma_elsewhere_in_a_matrix_settles_the_others():
    assert demands("\tb\tc / a\t1,500\t0,250") == [("a", "b", 1.5), ("a", "c", 0.25)]
