"""Ways to open a player, and to use it as a reader would."""

import json
import time
from pathlib import Path

from tests.helpers import cli


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def show(browser, *other):
    cli("replay", "run.h5", *other, "--html", "run.html")
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(Path("run.html").resolve().as_uri())
    until(lambda: browser.execute_script("return Boolean(window.player)"))
    return lambda name: browser.find_element("id", name)


def assert_quiet(browser):
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = {
        event["params"]["request"]["url"]
        for event in events
        if event["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in urls if not url.startswith(("data:", "chrome"))} == {browser.current_url}


def hover(browser, point):
    from selenium.webdriver import ActionChains

    x, y = browser.execute_script(
        f"const box = player.map.canvas.getBoundingClientRect(), [x, y] = {point}; return [x + "
        "box.x, y + box.y]"
    )
    actions = ActionChains(browser)
    actions.w3c_actions.pointer_action.move_to_location(round(x), round(y))
    actions.perform()
    return browser.find_element("id", "tip").text


def find(browser, box, text):
    """Type into a finder, and stay in it."""
    (field := browser.find_element("id", box)).click()
    field.send_keys(text)
    return [item.text for item in browser.find_elements("css selector", f"#{box}-matches li")]


def choose(browser, menu, text):
    from selenium.webdriver.support.select import Select

    Select(browser.find_element("id", menu)).select_by_visible_text(text)
