import asyncio
import re
import shutil
import signal
import subprocess
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path

import kubernetes_validate
import psutil
import pytest
import yaml
from websockets.asyncio.client import connect

from benchmarks.calls.phones import running
from tests.server import accepts, free_port, running_server, wait_until
from tests.signals import packetize, speech
from voxmend import Client, __version__
from voxmend.kernels import target
from voxmend.service.api.config import ServerConfig, variable_of
from voxmend.service.wire import pcm

DEPLOY = Path(__file__).parents[2] / "deploy"
NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")


@pytest.mark.parametrize("path", sorted(DEPLOY.glob("kubernetes/*.yaml")), ids=lambda path: path.name)
def test_the_manifests_are_valid(path):
    for manifest in yaml.safe_load_all(path.read_text()):
        kubernetes_validate.validate(manifest, "1.31", strict=True)


def test_the_deployments_set_only_variables_that_exist():
    texts = [path.read_text() for path in (*DEPLOY.rglob("*.yaml"), DEPLOY.parent / "Dockerfile")]
    assert set(re.findall(r"VOXMEND_\w+", "".join(texts))) <= {
        *map(variable_of, ServerConfig.model_fields),
        target.VARIABLE,
    }
    assert yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].keys() == {"voxmend", "nginx"}


def test_the_deployments_keep_in_step_with_the_server():
    assert re.findall(r"image: voxmend:(\S+)", (DEPLOY / "kubernetes/deployment.yaml").read_text()) == [__version__]
    passed = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["voxmend"]["environment"]
    assert set(map(variable_of, ServerConfig.model_fields)) - passed.keys() == {
        "VOXMEND_HOST",
        "VOXMEND_PORT",
        "VOXMEND_ALLOW_ANYONE",
    }


async def first_message_to_its_own_page(port):
    url, origin = f"wss://127.0.0.1:{port}/v1/conceal?sample_rate=8000", f"https://127.0.0.1:{port}"
    async with connect(url, proxy=None, origin=origin) as websocket:
        return await websocket.recv()


def is_shutting_down(worker):
    with suppress(psutil.NoSuchProcess):
        return "shutting down" in " ".join(worker.cmdline())
    return False


@pytest.mark.skipif(not NGINX, reason="needs nginx")
def test_nginx_shares_streams_between_two_servers_over_tls_and_keeps_them_through_a_reload(
    server, tmp_path, monkeypatch
):
    subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1"]
    keys = ["-newkey", "rsa:2048", "-nodes", "-keyout", tmp_path / "key.pem", "-out", tmp_path / "cert.pem"]
    subprocess.run(["openssl", "req", "-x509", *keys, *subject], check=True, capture_output=True)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert.pem"))
    port = free_port()
    client = Client(url := f"https://127.0.0.1:{port}")
    with ExitStack() as stack:
        replicas = [stack.enter_context(running_server("--max-load", "0")) for _ in range(2)]
        scratch = "".join(
            f"{name}_temp_path {tmp_path};" for name in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        text = (DEPLOY / "nginx.conf").read_text().replace("/etc/nginx/tls", str(tmp_path))
        text = text.replace(
            "server voxmend:8000 max_fails=0;", "".join(f"server 127.0.0.1:{one.port} max_fails=0;" for one in replicas)
        )
        text = text.replace("listen 443", f"listen 127.0.0.1:{port}").replace("http {", "http {" + scratch)
        # Any limit on the old workers' time would show at once.
        text = re.sub(r"worker_shutdown_timeout \w+;", "worker_shutdown_timeout 1ms;", text)
        (tmp_path / "nginx.conf").write_text(text)
        command = [NGINX, "-c", tmp_path / "nginx.conf", "-g", f"daemon off; pid {tmp_path}/pid;"]
        nginx = stack.enter_context(running(command))
        for replica in replicas:
            replica.wait_until_ready()
        while not accepts(port):
            assert nginx.poll() is None
            time.sleep(0.05)

        streams = [stack.enter_context(client.conceal(8000)) for _ in range(6)]
        assert [replica.metric("voxmend_streams") for replica in replicas] == [3, 3]
        workers = psutil.Process(nginx.pid).children
        nginx.send_signal(signal.SIGHUP)
        wait_until(lambda: any(map(is_shutting_down, workers())))
        time.sleep(0.5)
        assert [replica.metric("voxmend_streams") for replica in replicas] == [3, 3]
        assert pcm.encode(streams[0].finish(packetize(speech())).audio) == pcm.encode(speech())
        assert "ready" in asyncio.run(first_message_to_its_own_page(port))

        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with pytest.raises(urllib.error.HTTPError, match="404"):
            opener.open(f"{url}/metrics")
        replicas[0].process.terminate()  # It drains, since it has streams.
        wait_until(lambda: replicas[0].status("/readyz") == 503)
        for _ in range(8):
            assert stack.enter_context(client.conceal(8000)).ready["sample_rate"] == 8000
        assert replicas[0].converse("sample_rate=8000", []).close_code == 1013
        replicas[0].process.kill()
        replicas[0].process.wait()
        for _ in range(2):
            assert stack.enter_context(client.conceal(8000)).ready["sample_rate"] == 8000


def test_nginx_outlasts_the_servers_drain():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    grace_s = {name: int(service["stop_grace_period"].rstrip("s")) for name, service in services.items()}
    assert grace_s["nginx"] > grace_s["voxmend"] > float(services["voxmend"]["environment"]["VOXMEND_DRAIN_S"])
