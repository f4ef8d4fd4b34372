"""Debian's Chromium, with a file for its microphone. The demo's benchmark uses it too."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
_QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic")


@contextmanager
def chromium(microphone=None, *flags):
    """With no file, the microphone is refused."""
    device = [f"--use-file-for-fake-audio-capture={microphone}", "--use-fake-ui-for-media-stream"]
    device = device if microphone else ["--deny-permission-prompts"]
    with sync_playwright() as playwright:
        arguments = [*_QUIET, "--no-proxy-server", "--use-fake-device-for-media-stream", *device, *flags]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=arguments)
        yield browser
        browser.close()
