"""Debian's Chromium, with a file for its microphone."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
_QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic")


@contextmanager
def chromium(microphone, *flags):
    device = [f"--use-file-for-fake-audio-capture={microphone}", "--use-fake-ui-for-media-stream"]
    with sync_playwright() as playwright:
        arguments = [*_QUIET, "--no-proxy-server", "--use-fake-device-for-media-stream", *device, *flags]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=arguments)
        yield browser
        browser.close()
