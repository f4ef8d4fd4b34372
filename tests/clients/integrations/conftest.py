import pytest

from tests.server import wait_until
from voxmend import warm_up
from voxmend.service.media import loading


@pytest.fixture(autouse=True, scope="module")
def loaded():
    warm_up()
    wait_until(lambda: loading.start_loading().is_done)
