"""Arrow, the blocks of lines and the reader of single rows must agree on every file."""

import re
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdrsim.formats.table import cells
from pdrsim.support.errors import InputError
from pdrsim.support.progress import showing_progress
from tests.formats.reading import contents, load, save

NAMES = ["Zürich", "a b", "07", "7.50", "1e3", "NO", "x-1"]
ODD = ['"', '""', '"a"b', 'a"b', ' "7"', '"a\nb"', '"1,5"', "", " ", "1e999", "nan", "-0", "-2"]
ODD += ["1_0", "0x1", "+3", ".5", "5.", "1.500", "1 000", " 4", "\n", "#", "# x", "'=a", "3 Gbps"]


def outcome(name, path):
    """The problem or the refusal, and the warnings, when the file is read in one of the ways."""
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        patch.setattr(cells, "LONG_TEXT", 0 if path == "arrow" else 10**9)
        patch.setattr(cells, "LETTERS_IN_BLOCK", 20)
        if path == "rows":
            patch.setattr(cells, "_split", lambda text, separator: None)
        try:
            found = contents(load(name))[0]
        except InputError as error:
            found = str(error)
    return found, [str(warning.message) for warning in caught]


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
    for path in ("arrow", "blocks", "rows"):
        assert outcome("links.csv", path)[0] == expected


@settings(max_examples=150)
@given(
    rows,
    st.sampled_from(",;"),
    st.lists(st.tuples(st.integers(0, 29), st.integers(0, 2), st.sampled_from(ODD)), max_size=2),
)
def test_an_odd_cell_has_the_same_outcome_on_every_path(links, separator, changes):
    table = [[a, b, f"{whole}.5"] for a, b, whole in links]
    for row, column, cell in changes:
        table[row % len(table)][column] = cell
    lines = map(separator.join, [["source", "target", "capacity"], *table])
    Path("links.csv").write_text("\n".join(lines), "utf-8")
    careful = outcome("links.csv", "rows")
    assert outcome("links.csv", "arrow") == careful
    assert outcome("links.csv", "blocks") == careful


@pytest.mark.parametrize("fault", ["-1.5", "much", "1,2"])
def test_a_long_file_shows_progress_and_names_the_line_of_a_fault(fault):
    lines = ["source,target,demand", *(f"a,b,{n}.000000000001" for n in range(170_000))]
    lines[160_000] = f"a,b,{fault}"
    Path("long.csv").write_text("\n".join(lines))
    assert Path("long.csv").stat().st_size > cells.LONG_TEXT
    shown = []
    with showing_progress(lambda *step: shown.append(step)), pytest.raises(InputError) as caught:
        load(save("links.csv", "source,target,capacity / a,b,1"), "long.csv")
    assert re.search(r"long.csv\D+160,?001", str(caught.value))
    assert any("long.csv" in activity and done <= total for activity, done, total in shown)
