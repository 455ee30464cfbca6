"""The report opens with its answer, and its replay works in a real browser without a network."""

import base64
import gzip
import json
import shutil

import pytest

from mpd2d_env.registration import MODE_SELECTION
from mpd2d_experiments import evaluate
from mpd2d_experiments.evaluation.page import FRAME_MS, packed_replay
from mpd2d_experiments.studies import STUDIES

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
LABEL = '</script><img src=x onerror="document.title=1">'
in_a_browser = pytest.mark.skipif(
    not CHROMIUM, reason="Chromium is not installed, so the report is not tried in a browser"
)
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    agents = {"cellular": "cellular", LABEL: "greedy", "demm": "demm"}
    parameters, out = (
        {"n_users": 12, "cell_radius_m": 40, "n_intervals": 5},
        tmp_path_factory.mktemp("report") / "out",
    )
    return evaluate(agents, episodes=2, parameters=parameters, optimum_every=0, jobs=0, out=out)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


def frames_of(result, agent):
    path = result.folder / "tasks" / f"setting0-agent{agent}-episode0.json"
    return json.loads(path.read_text())["result"]["frames"]


@in_a_browser
def test_the_answer_comes_first_and_the_replay_follows_the_reader(result, browser):
    page, complaints, requests = (
        browser.new_page(viewport={"width": 1280, "height": 800}, offline=True),
        [],
        [],
    )
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address := (result.folder / "report.html").as_uri())
    page.wait_for_selector(".node")

    ranked = result.summary.sort_values("geomean_satisfaction_mbit", ascending=False)["agent"].tolist()
    assert (
        page.locator("table").first.locator("tbody th").all_inner_texts()
        == ranked
        != result.summary["agent"].tolist()
    )
    assert all(heading.endswith("?") for heading in page.locator("h2").all_inner_texts())
    for width in (375, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.locator("th", has_text="Jain's index").first.bounding_box()["y"] < 600
        assert page.evaluate("document.documentElement.scrollWidth") <= width

    left, right = page.locator(".side").all()
    left.locator("select").select_option(label=LABEL)
    right.locator("select").select_option(label="cellular")
    page.get_by_label("Interval").fill("1")
    frame = frames_of(result, 1)[1]
    assert page.locator("output").inner_text() == "2 of 5"
    assert left.locator(".link").count() == len(frame["links"]) != right.locator(".link").count()
    left.locator(".node").last.hover()
    assert left.locator(".figures").inner_text().startswith(f"User 12: {frame['user_mbps'][12]:.1f} Mbit/s")
    left.locator(".link line").last.dispatch_event("pointerover")
    assert " link from user " in left.locator(".figures").inner_text()

    whole = left.locator("svg").get_attribute("viewBox").split()
    page.get_by_label("Zoom").fill("1")
    assert float(right.locator("svg").get_attribute("viewBox").split()[2]) == pytest.approx(
        float(whole[2]) / 2
    )
    page.clock.install(time=0)
    page.clock.pause_at(60)
    page.get_by_role("button", name="Play").click()
    page.clock.run_for(FRAME_MS)
    assert page.locator("output").inner_text() == "3 of 5"
    assert page.title() == "MPD2D-v0: agents compared"
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_a_replay_that_is_too_large_keeps_fewer_intervals_and_then_fewer_agents(result, monkeypatch):
    films, kept = {str(agent): frames_of(result, agent) for agent in range(3)}, []
    most = len(packed_replay(STUDIES[MODE_SELECTION], films, {})) + 4
    while packed := packed_replay(STUDIES[MODE_SELECTION], films, {}):
        assert len(packed) <= most
        content = json.loads(gzip.decompress(base64.b64decode(packed)))
        kept.append((len(content["agents"]), content["intervals"]))
        monkeypatch.setattr("mpd2d_experiments.evaluation.page.MOST_BYTES", most := len(packed) - 8)
    assert kept == [(3, [1, 2, 3, 4, 5]), (3, [1, 3, 5]), (3, [1, 5]), (3, [5]), (1, [5])]


def opened(result, browser, **options):
    page = browser.new_page(**{"viewport": {"width": 1280, "height": 800}} | options)
    page.goto((result.folder / "report.html").as_uri())
    page.wait_for_selector(".node")
    return page, *page.locator(".side").all()


def figures_in(side):
    return side.locator(".figures").inner_text()


@in_a_browser
def test_a_tap_pins_a_user_in_both_panels_and_its_figures_follow_the_agent_and_the_interval(result, browser):
    page, left, right = opened(result, browser, has_touch=True)
    left.locator("select").select_option(label="demm")
    right.locator("select").select_option(label="cellular")
    left.locator(".node").last.tap()
    assert left.locator(".ring").count() == right.locator(".ring").count() == 1
    for interval, label, agent in ((4, "demm", 2), (1, "demm", 2), (1, LABEL, 1)):
        page.get_by_label("Interval").fill(str(interval))
        left.locator("select").select_option(label=label)
        for side, own in ((left, agent), (right, 0)):
            assert figures_in(side).startswith(
                f"User 12: {frames_of(result, own)[interval]['user_mbps'][12]:.1f} "
            )
    left.locator(".node").last.tap()
    assert right.locator(".ring").count() == 0


@in_a_browser
def test_the_keyboard_picks_zooms_and_pans(result, browser):
    page, left, right = opened(result, browser)
    left.locator("svg").focus()
    for key in "nnnp++":
        page.keyboard.press(key)
    assert figures_in(right).startswith("User 2: ")
    x, y, span, _ = map(float, right.locator("svg").get_attribute("viewBox").split())
    page.keyboard.press("ArrowRight")
    moved = list(map(float, right.locator("svg").get_attribute("viewBox").split()))
    assert moved[:2] == pytest.approx([x + span / 10, y])
    page.keyboard.press("Escape")
    assert right.locator(".ring").count() == 0


@in_a_browser
def test_after_back_a_panel_shows_the_agent_that_it_names(result, browser):
    page, left, _ = opened(result, browser)
    left.locator("select").select_option(label="cellular")
    page.goto("about:blank")
    page.go_back()
    page.wait_for_selector(".node")
    page.wait_for_timeout(100)
    agent = list(result.summary["agent"]).index(left.locator("select").input_value())
    interval = int(page.get_by_label("Interval").input_value())
    assert left.locator(".link").count() == len(frames_of(result, agent)[interval]["links"])


@in_a_browser
def test_a_link_and_its_reverse_can_both_be_pointed_at(result, browser):
    page, left, _ = opened(result, browser)
    left.locator("select").select_option(label="cellular")
    left.locator("svg").scroll_into_view_if_needed()
    readable = left.locator(".link").evaluate_all("""links => links.filter(link => {
        const line = link.querySelector(".grip"), length = line.x2.baseVal.value;
        return [0.3, 0.5, 0.7, 0.8].some(share => {
            const { x, y } = new DOMPoint(share * length, 0).matrixTransform(line.getScreenCTM());
            return document.elementFromPoint(x, y)?.closest(".link") === link;
        });
    }).map(link => link.dataset.figures)""")
    assert any("from user" in text for text in readable)
    assert len(readable) >= 0.9 * left.locator(".link").count()
    assert {"a site", "a link that is coming up"} <= {
        text[1:] for text in page.locator("#replay li").all_inner_texts()
    }


@in_a_browser
def test_on_a_phone_both_panels_fit_with_their_controls_and_every_chart_is_whole(result, browser):
    page, left, right = opened(result, browser, viewport={"width": 375, "height": 667})
    left.locator(".node").last.click()
    top, bottom = page.locator(".controls").bounding_box(), right.bounding_box()
    assert bottom["y"] + bottom["height"] - top["y"] <= 667
    for picture in page.locator("img").all():
        box = picture.bounding_box()
        assert box["x"] + box["width"] <= 375
        assert picture.evaluate("image => image.currentSrc !== image.src")
