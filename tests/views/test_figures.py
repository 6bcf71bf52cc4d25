"""Figures of one quantity, their bands, and their words."""

import csv
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text

import pdrsim
from pdrsim.views.figures.labels import key_words, value_words
from tests.helpers import SCENARIOS, cli, grid, read_csv, record, rounds, write

MINE = Path(__file__).parent / "rules_with_state.py"
METRICS = {"backlog": f"{MINE}:backlog", "peak_load": {"name": f"{MINE}:peak_load", "every": 5}}
RULES = "wave", "eso", f"{SCENARIOS}/rules.py:gossip"
STUDY = grid(3, 6, metrics=METRICS, messages={"loss": 0.3}, stop=rounds(20))


def words_in(figure):
    figure.savefig("figure.png")
    return [text.get_text() for text in figure.findobj(Text) if text.get_text()]


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def band_at(band, x):
    corners = band.get_paths()[0].vertices
    return [pick(corners[corners[:, 0] == x, 1]) for pick in (min, max)]


@pytest.mark.parametrize("name", ["backlog", "delivered"])
def test_one_sweep_gives_a_quantity_by_round_and_by_setting_with_bands(name):
    varied = "--vary", f"rule={','.join(RULES)}", "--vary", "messages.loss=0.1,0.3", "--repeat", 4
    cli("sweep", write(STUDY), *varied, "--set", "record.file=run.h5", "--out", "study.csv")
    paths = [f"run-{number}.h5" for number in range(24)]
    values = []
    for path in paths:
        with pdrsim.open(path) as run:
            values.append(run.history(name))
    values = np.reshape(values, (6, 4, 21))

    by_round = pdrsim.plot(paths, y=name)
    (axes,) = by_round.axes
    rules = "wave", "eso", "gossip"
    assert legend_of(by_round) == [f"{r}, message loss {x}" for r in rules for x in (0.1, 0.3)]
    assert by_round.get_suptitle() == "The median and the range of 4 seeds"
    for line, band, own in zip(axes.lines, axes.collections, values, strict=True):
        np.testing.assert_allclose(line.get_ydata(), np.median(own, axis=0))
        assert band_at(band, 9) == [own[:, 9].min(), own[:, 9].max()]

    by_setting = pdrsim.plot("study.csv", y=name)
    (axes,) = by_setting.axes
    assert legend_of(by_setting) == list(rules) and axes.get_xlabel() == "Message loss"
    last = values[..., -1].reshape(3, 2, 4)
    for line, band, own in zip(axes.lines[::2], axes.collections, last, strict=True):
        np.testing.assert_allclose(line.get_ydata(), np.median(own, axis=1))
        assert band_at(band, 0.3) == pytest.approx([own[1].min(), own[1].max()])

    assert len(legend_of(pdrsim.plot(paths))) == 6
    for things in (paths, ["study.csv"]):
        cli("plot", *things, "--y", name, "--out", "figure.pdf", "--force")
        assert b"/Type3" not in Path("figure.pdf").read_bytes()
        assert (
            "backlog" in cli("plot", *things, "--y", "backlg", "--out", "no.png", status=2).stderr
        )


def test_a_metric_is_drawn_where_it_was_taken_and_a_run_that_has_ended_keeps_its_value():
    histories = []
    for seed, count in enumerate((10, 20)):
        record(
            STUDY | {"messages": {"loss": 0.3, "seed": seed}, "stop": rounds(count)}, f"{seed}.h5"
        )
        with pdrsim.open(f"{seed}.h5") as run:
            histories.append(run.history("peak_load"))
            np.testing.assert_array_equal(run.to_xarray()["peak_load"], histories[-1])
            np.testing.assert_array_equal(run.to_xarray()["delivered"][2:], run.delivered[2:])
            with pytest.raises(pdrsim.InputError, match="one number for each round"):
                run.history("peak_load", edge=0)
    (axes,) = pdrsim.plot(["0.h5", "1.h5"], y="peak_load").axes
    assert axes.lines[0].get_xdata().tolist() == [0, 5, 10, 15, 20]
    assert axes.lines[0].get_ydata()[-1] == (histories[0][10] + histories[1][20]) / 2
    assert axes.get_ylabel() == "Peak load"
    record(grid(3, 6, stop=rounds(3)), "bare.h5")
    with pytest.raises(pdrsim.InputError, match=r'bare\.h5 has no metric "backlog"'):
        pdrsim.plot(["0.h5", "bare.h5"], y="backlog")


def test_a_line_ends_once_most_of_its_runs_have():
    for seed, count in enumerate((4, 30, 6)):
        record(
            STUDY | {"messages": {"loss": 0.3, "seed": seed}, "stop": rounds(count)}, f"{seed}.h5"
        )
    (line,) = pdrsim.plot(["0.h5", "1.h5", "2.h5"], y="delivered").axes[0].lines
    assert line.get_xdata()[-1] == 6


def test_runs_of_other_problems_with_one_seed_are_no_band():
    for scale in (1, 2):
        record(grid(3, 6, scale=scale, stop=rounds(5)), f"{scale}.h5")
    figure = pdrsim.plot(["1.h5", "2.h5"], y="objective")
    assert legend_of(figure) == ["wave, scale 1", "wave, scale 2"] and not figure.get_suptitle()


@pytest.mark.parametrize("name", ["study.csv", "study.json"])
def test_no_yaml_file_name_or_dotted_key_is_in_a_sweeps_figure(name):
    networks = "network.generator={name: barbell, clique: 3},{name: torus, rows: 3, columns: 3}"
    rules = f"rule={{name: '{RULES[2]}', chance: 0.25}},eso"
    cli("sweep", write(STUDY), "--vary", networks, "--vary", rules, "--out", name)
    words = [" ".join(text.split()) for text in words_in(pdrsim.plot(name, y="backlog"))]
    assert {"barbell (clique 3)", "torus (rows 3, columns 3)", "Network"} < set(words)
    assert {"gossip (chance 0.25)", "eso", "Backlog"} < set(words)
    assert not set("{}:=/") & set("".join(words))
    if name.endswith("csv"):
        assert len(read_csv(name)) == 4


@pytest.mark.parametrize(
    ("key", "labels", "expected"),
    [
        ("network.file", ["data/Kdl.json", r"C:\nets\B4.tntp.gz"], ["Kdl", "B4"]),
        ("model.height", ["asinh", "my/f.py:soft", "pack.mod:hard"], ["asinh", "soft", "hard"]),
        ("rule", ["a.py:rule", "b.py:rule"], ["a.py:rule", "b.py:rule"]),
        (
            "rule",
            ["{name: wave, leak: 3, step: 1}", "{name: wave, leak: 6, step: 1}"],
            ["wave (leak 3)", "wave (leak 6)"],
        ),
        ("network.generator.capacity", ["[1, 2]", "[1, 9]"], ["1 to 2", "1 to 9"]),
        ("model.congestion", ["<lambda>", "<lambda> (2)"], ["<lambda>", "<lambda> (2)"]),
        ("interval", ["08:00", "Mon:late", "{odd"], ["08:00", "Mon:late", "{odd"]),
    ],
)
def test_values_are_worded_and_stay_distinct(key, labels, expected):
    assert value_words(key, labels) == expected


def test_shares_keep_a_linear_axis_and_the_varied_values_are_named():
    def cases(metric):
        scenario = STUDY | {"metrics": {"mine": metric}}
        return pdrsim.sweep(scenario, vary={"stop.max_rounds": [1, 5, 25, 125]})

    (axes,) = pdrsim.plot(
        cases(lambda frame: 1 - 0.9999 / frame.round**2 if frame.round else 0), y="mine"
    ).axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "linear")
    assert [label.get_text() for label in axes.get_xticklabels()] == ["1", "5", "25", "125"]
    assert pdrsim.plot(cases(lambda frame: frame.round**2), y="mine").axes[0].get_yscale() == "log"


def test_a_sweep_that_a_spreadsheet_saved_again_gives_the_same_figure():
    cli("sweep", write(STUDY), "--vary", "messages.loss=0.1,0.25", "--out", "study.csv")
    rows = read_csv("study.csv")
    with open("saved.csv", "w", newline="", encoding="utf-8-sig") as file:
        cells = ([cell.replace(".", ",") for cell in row.values()] for row in rows)
        csv.writer(file, delimiter=";").writerows(
            [["My study"], [], rows[0], *cells, ["Total", ""]]
        )
    expected = [[float(row["messages.loss"]), float(row["backlog"])] for row in rows]
    assert pdrsim.plot("saved.csv", y="backlog").axes[0].lines[0].get_xydata().tolist() == expected
    Path("typo.csv").write_text(Path("study.csv").read_text().replace(rows[1]["backlog"], "3x"))
    with pytest.raises(pdrsim.InputError, match='"3x" in the column "backlog"'):
        pdrsim.plot("typo.csv", y="backlog")


def test_a_legend_has_the_name_that_a_rule_was_given():
    varied = "--vary", f"rule=eso,{MINE}:rule", "--vary", "messages.loss=0.1,0.3"
    cli("sweep", write(STUDY), *varied, "--set", "record.file=run.h5", "--out", "study.csv")
    for things in ("study.csv", ["run-0.h5", "run-2.h5"]):
        assert legend_of(pdrsim.plot(things, y="backlog")) == ["eso", "Doubtful gossip (2019)"]


def test_keys_are_worded():
    keys = "rule", "rule.name", "rule.look_ahead", "model.height.gain", "network.generator.rows"
    assert list(map(key_words, keys)) == [
        "rule",
        "rule",
        "look ahead",
        "height gain",
        "network rows",
    ]
