"""What the tests do on a page, in either browser."""

import base64
import re
import time

from tests.server import wait_until
from tests.signals import wav
from voxmend.service.wire import pcm


def wait_for(page, selector, pattern, seconds=60):
    """Until the element's text matches. Returns the match."""
    deadline = time.monotonic() + seconds
    script = "(selector) => document.querySelector(selector)?.innerText ?? ''"
    while not (match := re.search(pattern, text := page.evaluate(script, selector))):
        assert time.monotonic() < deadline, f"{text[:200]!r}; {page.evaluate(script, '#bar')!r}"
        page.wait_for_timeout(50)
    return match


def wait_for_filled(page, seconds):
    while float(wait_for(page, "#live-filled", r"[\d.]+")[0]) < seconds:
        assert not page.inner_text("#trouble")
        page.wait_for_timeout(100)


def play_for(page, seconds):
    """By the audio's clock, which falls behind on a busy machine."""
    enough = page.evaluate("tap.context.currentTime") + seconds
    wait_until(lambda: page.evaluate("tap.context.currentTime") >= enough, 60)


def stop(page):
    """Returns when the last picture has been drawn."""
    page.click("#stop")
    wait_for_picture(page)


def open_part(page, name):
    page.click(f"#open-{name}")
    wait_for_picture(page)


def wait_for_picture(page):
    """The page may rest for 200 ms between pictures."""
    page.wait_for_timeout(200)
    page.evaluate("new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)))")


def is_heard(page):
    return any(page.wait_for_timeout(100) or page.evaluate("loudest()") > 0.05 for _ in range(300))


def download(page, button):
    page.click(button)
    script = """new Promise((resolve) => {
      const reader = Object.assign(new FileReader(), { onload: () => resolve(reader.result) });
      reader.readAsDataURL(lastBlob);
    })"""
    return base64.b64decode(page.evaluate(script).partition(",")[2])


def open_file(page, path, x):
    path.write_bytes(x if isinstance(x, bytes) else wav(pcm.encode(x)))
    page.set_input_files("#file", path)


def count(page, selector):
    return page.evaluate("(selector) => document.querySelectorAll(selector).length", selector)


def pixels(page, canvas, colour):
    """How many of a canvas's pixels have the colour of this CSS variable."""
    script = """([id, name]) => {
      const canvas = document.getElementById(id), probe = new OffscreenCanvas(1, 1).getContext("2d");
      probe.fillStyle = getComputedStyle(canvas).getPropertyValue(name);
      probe.fillRect(0, 0, 1, 1);
      const wanted = probe.getImageData(0, 0, 1, 1).data;
      const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
      const isWanted = (n) => [0, 1, 2].every((part) => Math.abs(data[n + part] - wanted[part]) < 6);
      let count = 0;
      for (let n = 0; n < data.length; n += 4) count += isWanted(n);
      return count;
    }"""
    return page.evaluate(script, [canvas, colour])
