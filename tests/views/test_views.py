import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import pdrsim
from tests.helpers import SCENARIOS, cli, grid, inline, record, rounds, write
from tests.views.pages import assert_quiet, find, hover, show, until

NASTY = "</script><b>"


def test_the_player_plays_scrubs_and_shows_the_files_values(browser):
    from selenium.webdriver import Keys

    edges = [[NASTY, "b", 2], ["b", "c", 3], ["c", NASTY, 3]]
    events = [{"round": 20, "fail": ["c", NASTY]}]
    record(
        inline(edges, [[NASTY, "c", 3], ["b", "c", 0.5]], events=events, stop=rounds(40)), every=7
    )
    element, body = show(browser), browser.find_element("tag name", "body")
    assert element("verdict").text.startswith("Infeasible") and NASTY in element("culprits").text
    assert NASTY in element("events").text and not browser.find_elements("tag name", "b")

    element("play").click()
    until(lambda: int(element("scrubber").get_property("value")) > 2)
    body.send_keys(Keys.SPACE, Keys.HOME, Keys.RIGHT, Keys.RIGHT)
    assert (element("play").text, element("round").text) == ("Play", "Round 2 of 40")
    element("scrubber").click()
    round = int(element("scrubber").get_property("value"))
    with pdrsim.open("run.h5") as trajectory:
        frame = trajectory[round]
    assert 15 < round < 25 and float(element("scalars").text.split("\n")[1]) == pytest.approx(
        frame.objective, rel=1e-3
    )
    middle = "(([a, b, c, d]) => [(a + c) / 2, (b + d) / 2])(player.map.segments[0])"
    assert f"{NASTY} → b (edge 0)\nLoad {frame.load[0]:.4g} of 2" in hover(browser, middle)

    find(browser, "commodity", NASTY + Keys.ENTER)
    assert hover(browser, "player.map.points[0]") == f"{NASTY}\nHeight {frame.height[0, 0]:.4g}"
    element("zoom-in").click()
    assert browser.execute_script("return player.map.zoom") == 1.5
    assert_quiet(browser)


def test_the_page_for_a_large_network_is_small_and_plays(browser, real):
    record(real("Cpl1000"))
    element = show(browser)
    element("play").click()
    until(lambda: int(element("scrubber").get_property("value")) > 10)
    assert Path("run.html").stat().st_size < 20e6
    assert "the 10 largest of 1,000" in element("subset").text
    assert_quiet(browser)


@pytest.fixture(params=[1280, 360], ids=["desktop", "phone"])
def width(browser, request):
    metrics = {"width": request.param, "height": 740, "deviceScaleFactor": 1}
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {**metrics, "mobile": request.param < 500}
    )
    yield request.param
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def assert_fits(browser, width):
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width


def triangle(**keys):
    long = "Saint-Remy-en-Bouzemont-Saint-Genest-et-Isson_exchange_2"
    edges = [[NASTY, long, 2], [long, "東京", 3], ["東京", NASTY, 3]]
    return inline(edges, [[NASTY, "東京", 4]], "duplex", **keys)


def test_the_report_gives_the_answer_first_and_fits_the_screen(browser, width):
    cli("report", write(triangle()), "--out", "report.html")
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(Path("report.html").resolve().as_uri())
    answer = browser.find_element("tag name", "h1").text
    assert 1.248 < float(answer.split("up to ")[1].split()[0]) <= 1.25  # A proved lower bound.
    failures, plan, _ = (table.text for table in browser.find_elements("tag name", "table"))
    assert failures.split("\n")[1].startswith(f"東京 ↔ {NASTY} 50%")
    assert len(plan.split("\n")) == 4 and "capacity of 4" in browser.page_source
    assert not browser.find_elements("css selector", "b, script")
    assert_fits(browser, width)
    assert_quiet(browser)


def test_the_player_fits_the_screen_and_answers_a_touch(browser, width):
    record(triangle(stop=rounds(9)))
    element = show(browser)
    assert_fits(browser, width)
    assert browser.execute_script("return player.map.canvas.clientHeight") > 250
    x, y = browser.execute_script(
        "const box = player.map.canvas.getBoundingClientRect(), [x, y] = player.map.points[2];"
        "return [x + box.x, y + box.y]"
    )
    for kind, points in (("touchStart", [{"x": x, "y": y}]), ("touchEnd", [])):
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    until(lambda: "東京" in element("tip").text and element("agent-name").text == "東京")
    assert_quiet(browser)


def test_two_runs_are_compared_and_an_agent_is_inspected(browser, width):
    record(triangle(stop=rounds(30), events=[{"round": n, "scale": 2} for n in range(24)]))
    with pdrsim.open("run.h5") as run:
        fork = run.fork(10, set={"model.congestion": {"name": "power", "exponent": 3}})
        fork.step(20)
        fork.save("fork.h5")
        last, earlier = run[30], run[29]
    element = show(browser, "fork.h5")
    assert "B is a fork of A at round 10" in element("name").text
    assert "congestion: linear against power(exponent=3)" in element("culprits").text
    assert browser.execute_script("return player.page.rounds[player.frame]") == 30
    browser.execute_script("player.seekRound(10)")
    assert "no difference" in element("difference").text
    browser.execute_script("player.seekRound(30)")
    differences = browser.execute_script("return [...player.differences(player.frame)]")
    np.testing.assert_allclose(differences, fork.load - last.load, atol=1e-6)
    assert len(browser.find_elements("css selector", "#events li")) < 7

    find(browser, "agent", "edge 0\n")
    loads = [float(cell.text) for cell in browser.find_elements("css selector", "#figures dd")][:2]
    assert loads == pytest.approx([last.load[0], fork.load[0]], rel=1e-3)
    drop = float(browser.find_elements("css selector", "#moves td")[2].text)
    assert drop == pytest.approx(earlier.height[0, 0] - earlier.height[1, 0], rel=1e-2)
    find(browser, "agent", "東\n")
    find(browser, "commodity", "script\n")
    assert "Its remembered height" in element("figures").text and element("history").is_displayed()
    assert browser.execute_script(
        "const side = document.querySelector('aside'); return side.scrollWidth <= side.clientWidth"
    )
    assert not browser.find_elements("tag name", "b")
    assert_fits(browser, width)
    assert_quiet(browser)


def test_the_player_shows_the_interval(browser):
    pdrsim.run(
        SCENARIOS / "day.yaml", set={"demands.rounds_per_interval": 5, "record.file": "run.h5"}
    )
    element = show(browser)
    browser.execute_script("player.seekRound(11)")
    assert element("interval").text == "Interval 02:00"
    assert "in the interval 01:00" in cli("replay", "run.h5", "--round", 10).stdout
    assert_quiet(browser)


def test_close_vertices_are_drawn_apart():
    from pdrsim.inputs.scenario.reader import RawScenario
    from pdrsim.views.layout import vertex_positions

    Path("nodes.csv").write_text("name,x,y\na,0,0\nb,100,0\nc,100,0.1\n")
    scenario = inline([["a", "b", 1], ["b", "c", 1]], [["a", "c", 1]])
    scenario["network"]["positions"] = "nodes.csv"
    a, b, c = vertex_positions(RawScenario(scenario).settle().experiment.problem.network)
    assert 0.03 < np.hypot(*(b - c)) / np.hypot(*(a - b)) < 0.15 and c[1] > b[1]


def test_a_run_with_no_rounds_shows_none(browser):
    record(inline([["a", "b", 2]], [["a", "b", 1]], start="routed"))
    element = show(browser)
    assert not element("scrubber").is_displayed()
    assert "Round" not in browser.find_element("tag name", "body").text
    with pdrsim.open("run.h5") as trajectory:
        assert not [axes for axes in trajectory.plot().axes if axes.get_xlabel() == "Round"]


def test_many_events_are_ticks_that_leave_the_curve_clear():
    record(grid(events=[{"round": n, "scale": 1 + n % 2} for n in range(40)]))
    with pdrsim.open("run.h5") as trajectory:
        chart = next(axes for axes in trajectory.plot().axes if axes.get_xlabel() == "Round")
    ticks = np.array(chart.collections[0].get_segments())
    assert list(ticks[:, 0, 0]) == list(range(40)) and ticks[..., 1].max() < 0.1
    assert len(chart.lines) == 1


def test_a_name_that_no_font_has_gets_a_warning(monkeypatch):
    monkeypatch.setattr("pdrsim.views.figures.charts._installed", list)
    record(triangle())
    assert "No installed font has" in cli("plot", "run.h5", "--out", "plot.png").stderr


@pytest.mark.parametrize(
    ("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_plots_of_one_run_and_of_several(kind, start):
    record(inline([["$a", "_b$ \\x 東京", 1]], [["$a", "_b$ \\x 東京", 2]]), "odd.h5")
    record(grid(events=[{"round": 3, "scale": 2}]))
    for runs in (["odd.h5"], ["run.h5"], ["run.h5", "odd.h5"]):
        cli("plot", *runs, "--out", f"plot.{kind}", "--force")
        assert Path(f"plot.{kind}").read_bytes().startswith(start)


def test_the_animation_and_the_terminal_show_each_round():
    record(grid(3, 9, stop=rounds(5)), every=3)
    cli("replay", "run.h5", "--gif", "run.gif")
    with Image.open("run.gif") as animation:
        assert animation.n_frames == 6
    assert cli("replay", "run.h5").stdout.count("Round ") == 6
    assert "Fullest edges" in cli("replay", "run.h5", "--round", 2).stdout
    with pdrsim.open("run.h5") as trajectory:
        assert (
            json.loads(cli("replay", "run.h5", "--round", -2, "--json").stdout)["load"]
            == trajectory[4].load.tolist()
        )
    assert "from 0 to 5" in cli("replay", "run.h5", "--round", 6, status=2).stderr


def test_no_frame_of_an_animation_keeps_a_trace_of_those_before_it(monkeypatch):
    record(grid(3, 9, stop=rounds(5)))
    last = []
    for shown in ([0, 1, 2, 3, 4, 5], [0, 1, 5]):
        monkeypatch.setattr("pdrsim.views.figures.network.shown_rounds", lambda *_, own=shown: own)
        cli("replay", "run.h5", "--gif", "run.gif", "--force")
        with Image.open("run.gif") as animation:
            first = np.asarray(animation.convert("RGB"), int)
            animation.seek(len(shown) - 1)
            last.append(np.asarray(animation.convert("RGB"), int))
    assert np.array_equal(*last)
    assert (np.abs(last[0] - first).max(axis=2) > 50).sum() > 1000
    assert last[0][:40, -8:].min() > 240  # The title ends within the picture.


def test_a_notebook_shows_the_player_and_the_plot(browser):
    record(inline([[NASTY, '"b', 2]], [[NASTY, '"b', 3]], stop=rounds(5)))
    with pdrsim.open("run.h5") as trajectory:
        Path("cell.html").write_text(f"<meta charset=utf-8>{trajectory._repr_html_()}", "utf-8")
        figure = trajectory.plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    (residual,) = (
        axes for axes in figure.axes if "Residual" in axes.get_title("left") + axes.get_title()
    )
    assert residual.lines[0].get_ydata()[0] == pytest.approx((3 - 1 / 3) / 3)
    browser.get(Path("cell.html").resolve().as_uri())
    browser.switch_to.frame(0)
    until(lambda: NASTY in browser.find_element("id", "culprits").text)
    browser.switch_to.default_content()
