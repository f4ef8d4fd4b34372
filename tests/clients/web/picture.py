"""Makes the README's picture of the demo: python -m tests.clients.web.picture docs/images/demo.png"""

import sys

from tests.browser import chromium
from tests.clients.web.pages import pixels, play_for, wait_for
from tests.clients.web.probes import PROBES
from tests.server import running_server, wait_until
from voxmend import SAMPLE_PATH

WIDTH = 1200
_PLAYED_S, _MARGIN = 4.5, 20


def take_picture(browser, server, path):
    """The opening, and below it the formants of the sample as it plays."""
    page = browser.new_page(viewport={"width": WIDTH, "height": 1400}, device_scale_factor=1.5)
    page.add_init_script(PROBES)
    page.goto(f"http://127.0.0.1:{server.port}/#formants")
    wait_until(lambda: pixels(page, "opening-waveform", "--filled"), 60)
    page.click("#sample")
    wait_for(page, "#status", "Playing")
    play_for(page, _PLAYED_S)
    # Stop within a vowel, so that the figures are filled in.
    page.evaluate("""async () => {
      while (!Number(document.getElementById("live-f1").textContent)) await new Promise(requestAnimationFrame);
      document.getElementById("stop").click();
    }""")
    page.click("#stop")  # Now it closes the bar.
    page.mouse.move(0, 0)
    bottom = page.evaluate("document.getElementById('part').getBoundingClientRect().bottom")
    page.screenshot(path=path, clip={"x": 0, "y": 0, "width": WIDTH, "height": bottom + _MARGIN})
    page.close()


if __name__ == "__main__":
    with running_server() as own_server, chromium(SAMPLE_PATH) as own_browser:
        own_server.wait_until_ready()
        take_picture(own_browser, own_server, sys.argv[1])
