"""Debian's Firefox, through WebDriver BiDi. Playwright cannot drive it, so this has the few calls that tests make."""

import json
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from websockets.sync.client import connect

from benchmarks.calls.phones import running
from tests.server import accepts, free_port, wait_until

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
_KEYS = {"Tab": "\ue004", "Enter": "\ue007", "Escape": "\ue00c"}


@contextmanager
def firefox(environment):
    port = free_port()
    preferences = {
        "media.navigator.permission.disabled": True,
        "media.autoplay.default": 0,
        "media.cubeb.sandbox": False,
        # Whatever is not on loopback goes to a proxy that is not there, and no name is looked up.
        "network.proxy.type": 1,
        **{f"network.proxy.{kind}": "127.0.0.1" for kind in ("http", "ssl")},
        **{f"network.proxy.{kind}_port": free_port() for kind in ("http", "ssl")},
        "network.proxy.no_proxies_on": "insecure.test",
        "network.proxy.failover_direct": False,
        "network.dns.forceResolve": "127.0.0.1",
    }
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in preferences.items())
        Path(profile, "user.js").write_text("".join(lines))
        command = [FIREFOX, "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port", str(port)]
        with running(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
            wait_until(lambda: accepts(port), 120)
            with connect(f"ws://127.0.0.1:{port}/session", proxy=None, max_size=None, max_queue=None) as socket:
                yield _Browser(socket)


class _Browser:
    def __init__(self, socket):
        self._socket = socket
        self._ids = count()
        self.call("session.new", capabilities={})

    def call(self, method, **params):
        number = next(self._ids)
        self._socket.send(json.dumps({"id": number, "method": method, "params": params}))
        while (answer := json.loads(self._socket.recv(120))).get("id") != number:
            pass
        assert answer["type"] == "success", answer["message"]
        return answer["result"]

    def new_page(self):
        return _Page(self)


class _Page:
    def __init__(self, browser):
        self._browser = browser
        self._profile = browser.call("browser.createUserContext")["userContext"]
        self._tab = browser.call("browsingContext.create", type="tab", userContext=self._profile)["context"]
        self.keyboard = self
        self.set_viewport_size({"width": 1280, "height": 720})

    def close(self):
        self._browser.call("browser.removeUserContext", userContext=self._profile)

    def add_init_script(self, script):
        self._browser.call("script.addPreloadScript", functionDeclaration=f"() => {{{script}}}", contexts=[self._tab])

    def set_viewport_size(self, size):
        self._call("browsingContext.setViewport", viewport=size)

    def goto(self, url):
        self._call("browsingContext.navigate", url=url, wait="complete")

    def reload(self):
        self._call("browsingContext.reload", wait="complete")

    def go_back(self):
        self._call("browsingContext.traverseHistory", delta=-1)
        self.wait_for_timeout(1000)  # It answers before the page is back.

    def wait_for_timeout(self, ms):
        time.sleep(ms / 1000)

    def evaluate(self, script, argument=None):
        call = f"async (value) => JSON.stringify((await (value?.call ? value({json.dumps(argument)}) : value)) ?? null)"
        return json.loads(self._run(f"({call})({script})")["value"])

    def inner_text(self, selector):
        return self.evaluate("(selector) => document.querySelector(selector).innerText", selector)

    def click(self, selector, click_count=1):
        node = self._find(selector)
        self.evaluate("(selector) => document.querySelector(selector).scrollIntoView({ block: 'center' })", selector)
        move = {"type": "pointerMove", "x": 0, "y": 0, "origin": {"type": "element", "element": node}}
        presses = [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")] * click_count
        self._act("pointer", [move, *presses])

    def press(self, key):
        self._act("key", [{"type": kind, "value": _KEYS.get(key, key)} for kind in ("keyDown", "keyUp")])

    def fill(self, selector, value):
        script = """([selector, value]) => {
          const field = Object.assign(document.querySelector(selector), { value });
          field.focus();
          field.dispatchEvent(new Event("input", { bubbles: true }));
        }"""
        self.evaluate(script, [selector, value])

    select_option = fill

    def set_input_files(self, selector, path):
        self._call("input.setFiles", element=self._find(selector), files=[str(path)])

    def _call(self, method, **params):
        return self._browser.call(method, context=self._tab, **params)

    def _act(self, device, actions):
        self._call("input.performActions", actions=[{"type": device, "id": device, "actions": actions}])
        self._call("input.releaseActions")

    def _run(self, expression):
        answer = self._browser.call(
            "script.evaluate", expression=expression, target={"context": self._tab}, awaitPromise=True
        )
        assert answer["type"] == "success", answer["exceptionDetails"]["text"]
        return answer["result"]

    def _find(self, selector):
        return {"sharedId": self._run(f"document.querySelector({json.dumps(selector)})")["sharedId"]}
