from tests.clients.web.pages import is_heard, open_part, pixels, wait_for
from tests.server import running_server


def choose(page, selector, value):
    script = """([selector, value]) => Object.assign(document.querySelector(selector), { value })
      .dispatchEvent(new Event("change", { bubbles: true }))"""
    page.evaluate(script, [selector, value])


def test_a_late_reply_is_heard_both_ways_with_its_breaks_marked(page):
    page.set_viewport_size({"width": 360, "height": 740})
    open_part(page, "late")
    page.click("#hear-plain")
    plain, paced = (int(wait_for(page, f"#late-{name}", r"(\d+) breaks?, \d+ ms")[1]) for name in ("plain", "paced"))
    assert plain > 3 * paced
    assert is_heard(page)
    assert pixels(page, "late-waveform", "--lost") > 50
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    page.click("#hear-paced")
    wait_for(page, "#status", "as voxmend plays it")
    assert is_heard(page)
    choose(page, "#late-source", "quick")
    wait_for(page, "#late-paced", "0 breaks, 0 ms wait")
    assert pixels(page, "late-waveform", "--lost") == 0
    page.click("#stop")
    wait_for(page, "#status", "Stopped")
    assert page.evaluate("tap.context.state") == "closed"


def test_a_late_reply_asks_for_the_key(page):
    with running_server("--api-keys", "secret") as locked:
        locked.wait_for("/healthz")
        page.goto(f"http://127.0.0.1:{locked.port}/#late")
        page.click("#hear-paced")
        wait_for(page, "#trouble", "needs an API key")
        page.fill("#key", "secret")
        page.click("#key-row button")
        wait_for(page, "#late-paced", "ms wait")
        assert page.evaluate("document.getElementById('key-row').hidden")
