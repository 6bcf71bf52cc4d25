"""One series of matrices, in every way that people keep one."""

import datetime
import itertools
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest

import pdrsim
from pdrsim.inputs.scenario.reader import RawScenario
from tests.inputs.formats.reading import save

NAMES = "abc"
PAIRS = list(itertools.permutations(range(3), 2))
DAY = np.array(
    [
        [[0, 1, 2], [0, 0, 3], [4, 0, 0]],
        [[0, 0, 5], [6, 0, 1], [2, 0, 0]],
        [[0, 7, 1], [1, 0, 0], [2.5, 0, 0]],
    ]
)
HOURS = ["08:00", "09:00", "10:00"]


def read(file, **keys):
    network = {"edges": [[a, b, 9] for a, b in ("ab", "bc", "ca")]}
    return RawScenario({"network": network, "demands": {"file": file, **keys}}).settle()


def line(*cells):
    return ",".join(map(str, cells))


def listed(matrix):
    return [(NAMES[a], NAMES[b], matrix[a, b]) for a, b in PAIRS if matrix[a, b]]


def square(matrix):
    return [["", *NAMES], *([name, *row] for name, row in zip(NAMES, matrix, strict=True))]


def table(rows):
    return save("series.csv", "\n".join(line(*row) for row in rows))


def time_column():
    rows = [(HOURS[t], *row) for t in (2, 0, 1) for row in listed(DAY[t])]
    return {"file": table([("time", "source", "target", "demand"), *rows])}


def stacked():
    return {"file": table(row for t in range(3) for row in ([HOURS[t]], *square(DAY[t]), []))}


def flattened():
    return {"file": table([HOURS[t], *DAY[t].ravel()] for t in range(3)), "order": list(NAMES)}


def bare_stack():
    return {"file": table(np.vstack(DAY)), "order": list(NAMES)}


def column_for_each_time():
    rows = [(NAMES[a], NAMES[b], *(x or "" for x in DAY[:, a, b])) for a, b in PAIRS]
    return {"file": table([("from", "to", *HOURS), *rows])}


def column_for_each_pair():
    header = ("time", *(f"{NAMES[a]}_{NAMES[b]}" for a, b in PAIRS))
    return {"file": table([header, *((HOURS[t], *(DAY[t][p] for p in PAIRS)) for t in range(3))])}


def rows_with_no_time_or_amount():
    path = Path(column_for_each_pair()["file"])
    path.write_text(path.read_text().replace("\n", "\n,-,-,-,-,-,-\n", 1).rstrip() + "\n```")
    return {"file": path}


def decimal_commas():
    path = Path(column_for_each_pair()["file"])
    path.write_text(path.read_text().replace(",", ";").replace(".", ","))
    return {"file": path}


def sndlib_files():
    Path("tm").mkdir()
    for matrix, stamp in zip(DAY, ("20040301-2350", "20040301-2355", "20040302-0000"), strict=True):
        rows = [f"{a}_{b} ( {a} {b} ) 1 {x} UNLIMITED" for a, b, x in listed(matrix)]
        save(
            f"tm/demandMatrix-5min-{stamp}.txt",
            "\n".join(["?SNDlib native format", "DEMANDS (", *rows, ")"]),
        )
    return {"file": "tm/*.txt"}


def totem_files():
    for matrix, number in zip(DAY, (9, 10, 11), strict=True):
        rows = "".join(f'<src id="{a}"><dst id="{b}">{x}</dst></src>' for a, b, x in listed(matrix))
        save(f"tm{number}.xml", f"<TrafficMatrixFile><IntraTM>{rows}</IntraTM></TrafficMatrixFile>")
    return {"file": "tm*.xml"}


def omx():
    with h5py.File("day.omx", "w") as file:
        file["lookup/zone"] = np.array(list(NAMES), "S")
        for matrix, name in zip(DAY, ("h9", "h10", "h11"), strict=True):
            file[f"data/{name}"] = matrix
    return {"file": "day.omx", "matrix": "all"}


def sheets():
    book = openpyxl.Workbook()
    book.active.append(["Measured in March"])
    for matrix, title in zip([*DAY, DAY.sum(axis=0)], ("AM", "Midday", "PM", "Total"), strict=True):
        sheet = book.create_sheet(title)
        for row in square(matrix.tolist()):
            sheet.append(row)
    book.save("day.xlsx")
    return {"file": "day.xlsx", "matrix": "all"}


def workbook_with_times():
    book = openpyxl.Workbook()
    book.active.append(["When", "From", "To", "Trips"])
    for t in (1, 2, 0):
        for row in listed(DAY[t]):
            book.active.append([datetime.datetime(2025, 3, 1, 8 + t), *row])
    book.save("day.xlsx")
    return {"file": "day.xlsx"}


@pytest.mark.parametrize(
    "layout",
    [
        *(time_column, stacked, flattened, bare_stack, column_for_each_time, column_for_each_pair),
        *(decimal_commas, sndlib_files, totem_files, omx, sheets, workbook_with_times),
        rows_with_no_time_or_amount,
    ],
)
def test_every_layout_gives_the_same_series(layout):
    keys = layout()
    scenario = read(**keys)
    demands = scenario.experiment.problem.demands
    used = [pair for pair in PAIRS if DAY[:, *pair].any()]
    assert list(zip(demands.sources, demands.targets, strict=True)) == used
    assert demands.series.amounts.toarray().T.tolist() == [DAY[:, *p].tolist() for p in used]
    assert "in 3 intervals" in scenario.understood and "gap" not in scenario.understood
    one = read(**keys, interval=demands.series.labels[1]).experiment.problem.demands
    assert one.series is None and one.amounts.tolist() == [5, 6, 1, 2]
    summed = read(**keys, columns={"time": False}).experiment.problem.demands
    assert summed.series is None and summed.amounts.sum() == DAY.sum()


def timed(labels, **keys):
    rows = [(f'"{label}"', "a", "b", n + 1) for n, label in enumerate(labels)]
    scenario = read(table([("period", "source", "target", "demand"), *rows]), **keys)
    return scenario.experiment.problem.demands.series, scenario.understood


@pytest.mark.parametrize(
    "labels",
    [
        "9|10|11",
        "9:00|10:00|11:00",
        "11:00 AM|12:00 PM|1:00 PM",
        "22:00|23:00|24:00",
        "8:00-9:00|9:00-10:00|10:00-11:00",
        "0855|0900|0905",
        "2024-12-31|2025-01-01|2025-01-02",
        "2025-03-01T09:00:00+02:00|2025-03-01T08:00:00Z|2025-03-01T04:00:00-05:00",
        "31/01/2025 23:00|01/02/2025 00:00|01/02/2025 01:00",
        "1/31/2025|2/1/2025|2/2/2025",
        "28.2.25|1.3.25|2.3.25",
        "31-Mar-2025|1-Apr-2025|2-Apr-2025",
        "Mar 31, 2025|Apr 1, 2025|Apr 2, 2025",
        "Wed|Thu|Fri",
        "Thu 23:00|Fri 00:00|Fri 01:00",
        "Jan|Feb|Mar",
        "20250131|20250201|20250202",
        "1740816000|1740816300|1740816600",
        "week 9|week 10|week 11",
        "2024 Q4|2025 Q1|2025 Q2",
    ],
)
def test_times_are_ordered_as_times(labels):
    first, second, third = labels.split("|")
    series, said = timed([third, first, second])
    assert series.labels == (first, second, third) and "gap" not in said
    assert series.amounts.toarray().ravel().tolist() == [2, 3, 1]


def test_other_labels_keep_their_order_and_doubtful_dates_are_named():
    assert timed(["night", "AM", "evening"])[0].labels == ("night", "AM", "evening")
    dates = ["01/03/2025", "02/02/2025"]
    assert "demands.dates: dmy or mdy" in timed(dates)[1]
    assert timed(dates, dates="mdy")[0].labels == tuple(dates)
    assert timed(dates, dates="dmy")[0].labels == tuple(dates[::-1])


def test_a_gap_and_a_repeated_time_are_noted():
    assert '1 gap in time between "09:00" and "12:00"' in timed(["08:00", "09:00", "12:00"])[1]
    series, said = timed(["01:00", "02:00", "02:00", "03:00"])
    assert '"02:00" is repeated' in said
    assert series.labels == ("01:00", "02:00", "02:00 (2)", "03:00")
    scenario = read(
        table([[hour, *DAY[0].ravel()] for hour in ("01:00", "02:00", "02:00")]), order=list(NAMES)
    )
    assert "in 3 intervals" in scenario.understood and "is repeated" in scenario.understood


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"interval": "8:30"}, 'no interval is called "8:30"'),
        ({"rounds_per_interval": 0}, "rounds_per_interval"),
        ({"interval": "8:00", "columns": {"time": False}}, "this is for a series"),
        ({"matrix": "all"}, "for a workbook"),
        ({"file": "none*.csv"}, "no such file"),
    ],
)
def test_a_wrong_key_is_refused(keys, message):
    assert read(**time_column(), interval="8:00").experiment.problem.amounts.sum() == 10
    with pytest.raises(pdrsim.InputError, match=message):
        read(**time_column() | keys)


def test_a_bad_cell_is_placed_and_an_unknown_order_is_asked_for():
    keys = flattened()
    with pytest.raises(pdrsim.InputError, match=r"demands\.order"):
        read(keys["file"])
    Path("series.csv").write_text(Path("series.csv").read_text().replace("7.0", "-7"))
    with pytest.raises(pdrsim.InputError, match=r"line 3: .*negative"):
        read(**keys)


def test_a_repeated_heading_starts_a_matrix_even_if_the_last_lacked_a_row():
    rows = [*square(DAY[0])[::3], *square(DAY[1])]
    series = read(table(rows)).experiment.problem.demands.series
    assert series.totals.tolist() == [DAY[0, 2].sum(), DAY[1].sum()]
