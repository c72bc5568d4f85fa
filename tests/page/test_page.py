"""The web page, in a real browser."""

import json
from urllib.parse import quote

import pytest

from tests.overlays import five_flows, scenario
from tests.overviews import chain, depot, newsroom, settled
from tests.processes import wait_until

pytestmark = pytest.mark.browser

MARKUP = "<img src=x onerror=document.title=1>"


def test_rates_limits_selection_and_search(browser, site):
    site.overview = settled(five_flows())
    browser.open(site.url)
    browser.wait_for("#summary", "6 hosts")
    assert browser.texts("#flows .number") == [f"{rate}.00 Mbit/s" for rate in (2, 4, 4, 2, 2)]
    assert browser.texts("#flows .limit")[0] == "l1"
    assert len(browser.texts("#map .edge")) == 5
    browser.click("#flows [data-name=f1] button")
    browser.wait_for("#detail p", "limited by the full link l1")
    wait_until(
        lambda: browser.evaluate("document.querySelector('#detail .trace').getTotalLength()"), "history"
    )
    browser.click("#detail [data-name=l1]")
    assert browser.texts("#detail li") == ["f24.00 Mbit/s", "f12.00 Mbit/s"]
    assert len(browser.texts("#map .lit")) == 2
    browser.search("H5")
    assert browser.texts("#flows .name") == ["f5"]


def test_it_says_who_does_not_answer_and_recovers(browser, site):
    site.overview = overview = chain(2)
    browser.open(site.url + "#flow=f1")
    browser.wait_for("#detail", "held back by f0")
    site.overview = None
    browser.wait_for("#notice", "The daemon does not answer")
    assert browser.texts("#flows .name") == ["f0", "f1"]
    site.overview = overview | {"complete": False, "flows": {}, "hosts": {"h2": {"status": "silent"}}}
    browser.wait_for("#notice", "The coordinator does not answer")
    assert browser.texts("#absent") == ["Silent: h2."]
    browser.wait_for("#detail", "no longer reported")
    site.overview = overview
    wait_until(lambda: browser.texts("#notice[hidden]"), "the notice to go")


def test_a_long_chain_fits_a_narrow_window(browser, site):
    site.overview = chain(600)
    browser.resize(400, 800)
    browser.open(site.url)
    browser.wait_for("#flow-count", "500 of 600")
    assert browser.evaluate("document.documentElement.scrollWidth") <= 400
    browser.resize(1280, 800)
    browser.search("f599")
    assert browser.texts("#flows .name") == ["f599"]


def test_history_is_bounded_and_goes_with_its_flow(browser, site):
    site.overview = chain(1)
    browser.open(site.url)
    browser.wait_for("#summary", "1 flow")
    script = """import("./page/history.js").then(({ History }) => {
        const history = new History();
        const empty = { links: new Map(), topics: new Map(), meshes: new Map() };
        const model = { complete: true, flows: new Map([["f", {}]]), ...empty };
        for (let time = 0; time < 1000; time++) history.record(model, time);
        const kept = history.of("flow", "f").length;
        history.record({ ...model, flows: new Map() }, 1000);
        return [kept, history.of("flow", "f").length];
    })"""
    assert browser.evaluate(script) == [300, 0]


def test_names_that_objects_inherit_are_ordinary(browser, site):
    site.overview = settled(scenario({"constructor": 1}, {"__proto__": ("toString", "b", ["constructor"])}))
    browser.open(site.url + "#flow=__proto__")
    browser.wait_for("#detail p", "the full link constructor")


def test_a_real_daemon_shows_markup_as_text(browser, daemons):
    flows = {MARKUP: {"from": "a", "to": MARKUP, "route": [MARKUP]}}
    plan = {"links": {MARKUP: {"capacity": "3Mbps"}}, "flows": flows}
    _, member = daemons.pair({"scenario": plan}, {"name": MARKUP})
    for kind in ("flow", "link"):
        browser.open(f"{member.url}/#{kind}={quote(MARKUP)}")
        browser.wait_for("#detail h2", MARKUP + kind)
        browser.wait_for("#flows .number", "3.00 Mbit/s")
        assert browser.texts("#flows .name") == browser.texts("#links .name") == [MARKUP]
        assert browser.evaluate("[document.images.length, document.title]") == [1, f"{MARKUP} · overlayd"]
    member.stop()
    browser.wait_for("#notice", "The daemon does not answer")


def test_bounds_topics_and_measured_links(browser, site):
    overview = settled(newsroom())
    overview["links"]["lan"]["measured"] = True
    site.overview = json.loads(json.dumps(overview).replace("public", MARKUP).replace("edge", MARKUP))
    browser.open(site.url + "#flow=backup")
    browser.wait_for("#detail", "The max_delay of voice is 5 ms")
    assert browser.texts("#flows .limit") == ["max_delay of voice", "its own max_delay"]
    assert browser.texts("#links td:first-child") == ["wan", "lan measured"]
    assert browser.texts("#topics .limit") == ["max_rate", "max_delay of voice", f"CPU of {MARKUP}"]
    browser.click("#links [data-name=wan] button")
    browser.wait_for("#detail", "It is not full")
    browser.click("#topics [data-name=trades] button")
    browser.wait_for("#detail li", f"{MARKUP} at {MARKUP}0 of 500")
    browser.wait_for("#detail li", "500 waiting: the CPU is short")
    assert browser.evaluate("document.images.length") == 1
    site.overview["flows"]["voice"]["bounds"]["delay"]["measured"] = 0.009
    browser.wait_for("#absent", "Over its bound: voice")


def test_meshes(browser, site):
    overview = settled(depot())
    overview["meshes"]["video"]["cost"] = 6
    site.overview = json.loads(json.dumps(overview).replace('"q"', json.dumps(MARKUP)))
    browser.open(site.url + "#mesh=logs")
    browser.wait_for("#detail", f"all that reaches {MARKUP} must cross p")
    limits = ["uplink:s", f"the edges into {MARKUP}", "its fixed rate; costs 6"]
    assert browser.texts("#meshes .limit") == limits
    assert browser.texts(".web path.link") == [f"p → {MARKUP}: 1.00 Mbit/s"]
    assert browser.evaluate("document.images.length") == 1
    browser.click("#links button")
    browser.wait_for("#detail h3", "1 flow and 1 mesh on uplink:s")
    site.overview["meshes"]["video"]["rate"] = 1e6
    browser.wait_for("#absent", "Below its fixed rate: video")
