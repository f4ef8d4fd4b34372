import gc
import os

import pytest
from hypothesis import settings

from tests.caller import Caller
from tests.server import running_server
from voxmend.service.media.ports import Ports

# Seeded, and with no deadline, since a first call may compile.
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")

# A full garbage collection stops this process for up to 0.4 s, which makes the packets of a real-time test late.
# So Python starts none by itself, and they run between tests, after this many collections of the middle generation.
COLLECTIONS_BETWEEN_FULL_ONES = 50
NEVER = 2**31 - 1

MOST_WORKERS = 8
# Long files start first, so that no worker is left alone with one at the end. Those that mostly wait alternate with
# those that compute.
STARTED_FIRST = (
    "tests/clients/web/test_demo.py",
    "tests/service/api/test_serving.py",
    "tests/service/media/phone/test_real_peers.py",
    "tests/clients/integrations/test_asking_again.py",
    "tests/service/api/ws/test_limits.py",
    "tests/kernels/formants/test_formant_parts.py",
    "tests/clients/integrations/test_aiortc.py",
    "tests/service/test_warm_up.py",
    "tests/service/api/test_operations.py",
    "tests/kernels/formants/test_phasor_ekf.py",
    "tests/clients/web/test_trouble.py",
    "tests/docs/test_docs.py",
    "tests/service/media/relay/test_flows.py",
    "tests/service/stream/formants/test_tracker.py",
    "tests/service/media/relay/test_real_calls.py",
    "tests/training/test_training.py",
)


def pytest_configure():
    # The workers keep the cores busy, and idle BLAS threads would spin on them. Every child process inherits this.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, NEVER)


def pytest_xdist_auto_num_workers():
    """One more than the cores, since at most times one waits for a real program. More would starve those programs."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores + 1, MOST_WORKERS)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    places = {path: place for place, path in enumerate(STARTED_FIRST)}
    items.sort(key=lambda item: places.get(item.nodeid.partition("::")[0], len(places)))


def pytest_collection_finish():
    gc.freeze()  # What has been imported stays, so the collections need not look at it.


def pytest_runtest_logfinish():
    if gc.get_count()[2] >= COLLECTIONS_BETWEEN_FULL_ONES:
        gc.collect()


@pytest.fixture(scope="session")
def server():
    with running_server("--max-load", "0") as running:  # Or a busy machine would change its answers.
        running.wait_until_ready()
        yield running


@pytest.fixture
def new_caller():
    opened = []

    def new(host="127.0.0.1"):
        opened.extend(Ports(host, None).open_pair())
        for one in opened:
            one.setblocking(False)
        return Caller(opened[-2:])

    yield new
    for one in opened:
        one.close()


@pytest.fixture
def caller(new_caller):
    return new_caller()
