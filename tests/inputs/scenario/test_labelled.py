"""A Series or a DataFrame means what a mapping with its labels means, in any order."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdrsim
from pdrsim.inputs.scenario.reader import RawScenario
from tests.helpers import SCENARIOS, inline

pd = pytest.importorskip("pandas")

EDGES = [["x", "y", 4], ["y", "z", 4], ["x", "z", 1], ["x", "z", 2]]
ENDS = [tuple(edge[:2]) for edge in EDGES]
SCENARIO = inline(EDGES, [["x", "z", 5], ["y", "z", 1]])
NUMBERED = inline([[2, 1, 4], [1, 0, 4]], [[2, 0, 1]])


def settled(settings, scenario=SCENARIO):
    return RawScenario(scenario, settings.items()).settle()


def gains(role, gain, scenario=SCENARIO):
    model = settled({f"model.{role}.gain": gain}, scenario).experiment.algorithm.model
    return getattr(model, role).parameters["gain"]


@given(st.permutations(range(3)))
def test_values_for_vertices_go_by_name(order):
    series = pd.Series({"x": 2.0, "y": 3.0, "z": 7.0}).iloc[list(order)]
    for form in (series, series.to_frame(), {"vertices": series}, series.to_xarray()):
        assert gains("height", form) == [2, 3, 7]
    algorithm = settled({"messages.distortion": series / 8}).experiment.algorithm
    assert algorithm.messages.distortion == (0.25, 0.375, 0.875)


def test_a_rules_parameter_goes_by_name():
    rule = {"name": f"{SCENARIOS / 'rules.py'}:lying", "honesty": pd.Series({"z": -1.0, "x": 0.5})}
    code = settled({"rule": rule}).experiment.algorithm.rule.user_code
    assert code.parameters("vertex")["honesty"] == [0.5, 1, -1]


def test_values_for_edges_go_by_their_ends():
    series = pd.Series([5.0, 3.0, 6.0, 2.0], [ENDS[2], ENDS[1], ENDS[3], ENDS[0]])
    assert gains("congestion", series) == [2, 3, 5, 6]
    series.index = pd.MultiIndex.from_tuples(series.index)
    assert gains("congestion", {"default": 9, "edges": series.iloc[:2]}) == [9, 3, 5, 5]
    both_ways = inline(EDGES[:2], [["x", "z", 1]], "duplex")
    assert gains("congestion", pd.Series({("z", "y"): 4}), both_ways) == [1, 1, 4, 4]


def test_a_plain_count_is_a_position_unless_the_names_are_numbers():
    assert gains("height", pd.Series([2, 3, 7])) == [2, 3, 7]
    assert gains("congestion", pd.Series([2, 3, 7, 8])) == [2, 3, 7, 8]
    assert gains("height", pd.Series([2, 3, 7]), NUMBERED) == [7, 3, 2]


@pytest.mark.parametrize(
    ("role", "values", "message"),
    [
        ("height", pd.Series({"x": 1, "w": 2}), 'no vertex is called "w".*to_numpy'),
        ("height", pd.Series([1, 2, 3], [2, 0, 1]), 'no vertex is called "2"'),
        ("height", pd.Series([1, 2], ["x", "x"]), '"x" has 2 values'),
        ("height", pd.Series({"x": 1, "y": np.nan}), r"gain\['y'\]"),
        ("height", pd.DataFrame({"a": [1, 2, 3], "b": [1, 2, 3]}), "has 2 columns"),
        ("congestion", pd.Series([1, 2, 3, 4], [3, 1, 2, 0]), "by source and target"),
        ("congestion", pd.Series({("z", "x"): 1}), "the network has 0 edges"),
        ("congestion", pd.Series([1, 2], [ENDS[0]] * 2), "2 values from x to y"),
    ],
)
def test_labels_that_could_mean_something_else_are_refused(role, values, message):
    with pytest.raises(pdrsim.InputError, match=message):
        gains(role, values)


def test_a_first_flow_goes_by_its_rows_and_its_columns():
    flow = np.arange(8.0).reshape(4, 2)
    table = pd.DataFrame(flow, pd.MultiIndex.from_tuples(ENDS), ["x", "y"])
    np.testing.assert_array_equal(
        settled({"start": table.iloc[[2, 1, 3, 0], ::-1]}).start.flow, flow
    )
    np.testing.assert_array_equal(settled({"start": pd.DataFrame(flow)}).start.flow, flow)
    with pytest.raises(pdrsim.InputError, match='no commodity is called "q"'):
        settled({"start": table.rename(columns={"x": "q"})})
    with pytest.raises(pdrsim.InputError, match="means 2 edges"):
        settled({"start": table.iloc[:3]})


def test_columns_that_are_series_are_lined_up_by_their_index():
    table = pd.DataFrame({"source": ["x", "y"], "target": ["z", "z"], "demand": [5.0, 1.0]})
    columns = {**table, "demand": table["demand"].sort_values()}
    assert settled({"demands.table": columns}).experiment.problem.amounts.tolist() == [5, 1]
    with pytest.raises(pdrsim.InputError, match="other labels"):
        settled({"demands.table": columns | {"demand": pd.Series([5.0, 1.0], [7, 8])}})


def test_an_array_does_not_drop_labels():
    matrix = pd.DataFrame(np.triu(np.ones((3, 3)), 1), list("yxz"), list("yxz"))
    for labelled in (matrix, [matrix, matrix], matrix.stack().to_xarray()):
        with pytest.raises(pdrsim.InputError, match="has labels"):
            settled({"demands.array": labelled})
