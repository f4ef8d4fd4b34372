import shutil

import numpy as np
import pytest
import soundfile

from tests.browser import CHROMIUM, chromium
from tests.clients.pulseaudio import sound_system
from tests.clients.web.firefox import FIREFOX, firefox
from tests.clients.web.probes import PROBES
from voxmend import SAMPLE_PATH


@pytest.fixture(scope="module", params=["Chromium", "Firefox"])
def browser(request):
    if request.param == "Chromium" and CHROMIUM:
        with chromium(SAMPLE_PATH, "--host-resolver-rules=MAP insecure.test 127.0.0.1") as running:
            yield running
    elif request.param == "Firefox" and FIREFOX and shutil.which("pulseaudio"):
        voice, rate = soundfile.read(SAMPLE_PATH)
        with sound_system(np.resize(voice, 200 * rate), rate) as environment, firefox(environment) as running:
            yield running
    else:
        pytest.skip(f"needs {request.param}")


@pytest.fixture
def page(browser, server):
    page = browser.new_page()
    page.add_init_script(PROBES)
    page.goto(f"http://127.0.0.1:{server.port}/#call")
    yield page
    complaints = page.evaluate("complaints")
    page.close()
    assert not complaints
