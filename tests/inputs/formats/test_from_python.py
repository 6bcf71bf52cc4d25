"""DataFrames, mappings of columns and arrays go through the same checks as files."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pdrsim
from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.support.errors import InputError
from tests.inputs.formats.reading import contents, load, save

LINKS = {"from": ["a", "b", "c"], "to": ["b", "c", "a"], "capacity": [10, 6.5, 4]}
TRAFFIC = {"origin": ["a", "b"], "destination": ["c", "a"], "trips": [2, 1.5]}
SQUARE = np.array([[0, 0, 2], [1.5, 0, 0], [0, 0, 0]])
EXPECTED = [("a", "b", 10), ("b", "c", 6.5), ("c", "a", 4)], [("a", "c", 2), ("b", "a", 1.5)]


def settled(demands, network=None):
    return RawScenario({"network": network or {"table": LINKS}, "demands": demands}).settle()


@pytest.mark.parametrize(
    "demands",
    [
        {"table": TRAFFIC},
        {"table": {name: np.array(cells) for name, cells in TRAFFIC.items()}},
        {"table": pd.DataFrame(TRAFFIC)},
        {"table": pd.DataFrame(TRAFFIC).convert_dtypes()},
        {"table": pd.DataFrame(TRAFFIC).astype({"origin": "category"})},
        {"table": pd.DataFrame(TRAFFIC).set_index(["origin", "destination"])},
        {"table": pd.DataFrame(TRAFFIC).set_index(["origin", "destination"])["trips"]},
        {"table": pd.DataFrame(TRAFFIC).to_records(index=False)},
        {
            "table": pd.DataFrame(TRAFFIC).pivot(
                index="origin", columns="destination", values="trips"
            )
        },
        {"table": pd.DataFrame(SQUARE, list("abc"), list("abc"))},
        {"table": pd.DataFrame(SQUARE.T, list("abc"), list("abc")), "rows": "destinations"},
        {
            "table": dict(zip("pqr", TRAFFIC.values(), strict=True)),
            "columns": {"source": "p", "target": "q", "demand": "r"},
        },
        {"array": SQUARE},
        {"array": SQUARE.tolist()},
        {"array": SQUARE[::-1, ::-1], "order": list("cba")},
        {"array": sparse.csr_array(SQUARE)},
        {"array": sparse.lil_matrix(SQUARE)},
    ],
)
def test_each_shape_gives_the_same_problem(demands):
    assert contents(settled(demands, {"table": pd.DataFrame(LINKS)})) == EXPECTED


def test_a_table_reads_as_its_file_does():
    links = pd.DataFrame(LINKS).assign(capacity=["10 Gbps", "6.5 Gbps", "4 Gbps"])
    links.to_csv("links.csv", index=False)
    from_file = load("links.csv", links="duplex")
    from_table = settled({"list": []}, {"table": links, "links": "duplex"})
    assert contents(from_table) == contents(from_file)


def test_an_array_may_hold_the_capacities():
    capacities = np.array([[0, 10, 0], [0, 0, 6.5], [4, 0, 0]])
    for array in (capacities, sparse.coo_array(capacities)):
        network = {"array": array, "order": list("abc")}
        assert contents(settled({"table": TRAFFIC}, network)) == EXPECTED


@pytest.mark.parametrize(
    "demands",
    [
        {"array": np.stack([SQUARE, 2 * SQUARE])},
        {"array": [sparse.csr_array(SQUARE), sparse.csr_array(2 * SQUARE)]},
        {
            "table": pd.DataFrame(
                {
                    "time": pd.to_datetime(["2025-01-01 09:00"] * 2 + ["2025-01-01 08:00"] * 2),
                    "source": list("abab"),
                    "target": list("caca"),
                    "demand": [4, 3, 2, 1.5],
                }
            )
        },
    ],
)
def test_a_series(demands):
    series = settled(demands).experiment.problem.demands.series
    assert series.amounts.toarray().tolist() == [[2, 1.5], [4, 3]]


@pytest.mark.parametrize(
    ("demands", "message"),
    [
        ({"table": TRAFFIC | {"trips": [2, -1]}}, "row 1, column .trips.*negative"),
        ({"table": TRAFFIC | {"trips": [2, None]}}, "row 1, column .trips.*missing"),
        ({"table": TRAFFIC | {"trips": [np.inf, 1]}}, "row 0, column .trips.*not finite"),
        ({"table": TRAFFIC | {"trips": [True, 1]}}, "row 0, column .trips.*not a number"),
        ({"table": pd.DataFrame(TRAFFIC | {"trips": [2, "x"]}, [7, 9])}, "row 9, column .trips"),
        ({"table": TRAFFIC | {"origin": ["a", "z"]}}, "row 1, column .origin.*z"),
        ({"table": TRAFFIC | {"trips": [2]}}, "equally long"),
        ({"table": pd.DataFrame(-SQUARE, list("abc"), list("abc"))}, "row .a., column .c"),
        ({"table": SQUARE}, "use array"),
        ({"table": "traffic.csv"}, "file"),
        ({"array": -SQUARE}, r"row 0, column 2 \(a → c\).*negative"),
        ({"array": np.where(SQUARE == 2, np.nan, SQUARE)}, "row 0, column 2"),
        ({"array": np.stack([SQUARE, -SQUARE])}, "matrix 1, row 0, column 2"),
        ({"array": SQUARE[:2]}, "shape"),
        ({"array": np.ones((4, 4))}, "4 rows, but the network has 3"),
        ({"array": SQUARE, "order": list("aab")}, "order"),
    ],
)
def test_a_fault_is_refused_by_its_row_and_column(demands, message):
    with pytest.raises(InputError, match=message):
        settled(demands)


def test_an_unused_column_is_refused_as_in_a_file():
    links = LINKS | {"reserved": [1, 2, 3]}
    with pytest.raises(InputError, match=r"ignore: \[reserved\]"):
        settled({"table": TRAFFIC}, {"table": links})
    assert (
        contents(settled({"table": TRAFFIC}, {"table": links, "ignore": ["reserved"]})) == EXPECTED
    )


def test_a_run_from_tables_is_recorded_and_leaves_them_as_they_were():
    links, square = pd.DataFrame(LINKS), SQUARE.copy()
    scenario = {
        "network": {"table": links},
        "demands": {"array": square},
        "record": {"file": "run.h5"},
    }
    result = pdrsim.run(scenario)
    assert result.verdict == "feasible"
    assert "order of vertices" in result.assumed[0]
    assert pdrsim.open("run.h5").summary.assumed == result.assumed
    assert links.equals(pd.DataFrame(LINKS)) and (square == SQUARE).all()
    assert pdrsim.margin(scenario | {"record": False}).bounds.lower == pytest.approx(
        6.5 / 3.5, 2e-3
    )


def test_a_file_beside_a_table_is_refused():
    with pytest.raises(InputError, match="table"):
        settled({"table": TRAFFIC, "file": save("d.csv", "a,b,1")})
