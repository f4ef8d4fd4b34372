import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from benchmarks.listening.__main__ import build
from tests.browser import CHROMIUM, chromium
from voxmend import SAMPLE_PATH


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_each_rating_is_saved_under_the_system_that_was_heard(tmp_path):
    clips = [Path(shutil.copy(SAMPLE_PATH, tmp_path / name)) for name in ('=1+1,"x".wav', "<b>.wav")]
    contenders = {f"system {n}": lambda clean, *_, n=n: np.full(800, n / 10, np.float32) for n in range(1, 6)}
    with chromium(SAMPLE_PATH) as browser:
        page = browser.new_page()
        page.goto(build(clips, tmp_path / "test", contenders).as_uri())
        for _ in clips:
            assert "system" not in page.inner_html("form")
            for version in page.locator("fieldset").all():
                heard = soundfile.read(tmp_path / "test" / version.locator("audio").get_attribute("src"))[0]
                version.locator(f"input[value='{round(10 * heard[0])}']").check()
            page.click("#next")
        with page.expect_download() as download:
            page.click("#save")
        rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
    assert [row["system"] for row in rows] == [f"system {row['rating']}" for row in rows]
    assert (len(rows), {row["clip"] for row in rows}) == (10, {'\'=1+1,"x".wav', "<b>.wav"})
