"""A real Asterisk on loopback, with the configuration that the guide shows, driven through its REST interface (ARI)."""

import base64
import json
import os
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

from websockets.sync.client import connect

from benchmarks.calls.phones import running
from benchmarks.calls.ports import free_port

_REPOSITORY = Path(__file__).parents[2]
# Where tests/programs.sh puts Asterisk.
_PROGRAM = _REPOSITORY / ".venv" / "programs" / "bin" / "asterisk"
_TREE = _REPOSITORY / ".venv" / "programs" / "asterisk"

IS_INSTALLED = _PROGRAM.exists()
GUIDE_FILES = sorted((_REPOSITORY / "examples" / "asterisk").glob("*.conf"))
ARI_LOGIN = "agent:choose-an-ari-password"

_PATIENCE_S = 60
_APPLICATION = "harness"
_WRITTEN_FOLDERS = "etc", "varlib", "db", "key", "spool", "run", "log", "cache"
# A stock Asterisk loads every module, and some of those listen on all addresses or look names up.
_MODULES = """
    res_sorcery_config res_sorcery_memory res_sorcery_astdb res_timing_timerfd res_pjproject
    res_rtp_asterisk res_rtp_multicast chan_rtp bridge_simple bridge_softmix bridge_native_rtp
    codec_ulaw codec_alaw codec_a_mu codec_g722 codec_resample pbx_config
    res_http_websocket res_websocket_client res_ari res_ari_model res_ari_events res_ari_channels res_ari_bridges
    res_ari_asterisk res_stasis res_stasis_answer res_stasis_playback res_stasis_recording res_stasis_snoop app_stasis
"""
_SIP_MODULES = """
    res_pjsip res_pjsip_session res_pjsip_pubsub res_pjsip_sdp_rtp res_pjsip_authenticator_digest
    res_pjsip_endpoint_identifier_user chan_pjsip
"""
_PHONES_MEDIA_ON_LOOPBACK = "\n[alice](+type=endpoint)\nmedia_address = 127.0.0.1\nbind_rtp_to_media_address = yes\n"
# With no attempts, the C library's resolver asks no name server.
_NO_DNS = {"RES_OPTIONS": "attempts:0"}

Address = tuple[str, int]


@dataclass(frozen=True)
class Channel:
    """An ExternalMedia channel, and the address at which it takes RTP."""

    id: str
    address: Address


class Asterisk:
    """It runs until `stack` closes. It has no STUN server, and ICE and DNS are off.

    With `has_sip`, run it in a network namespace: PJSIP finds its default route by connecting to a public address.
    """

    def __init__(self, stack: ExitStack, folder: Path, *, has_sip: bool = False) -> None:
        self.http_port, self.sip_port = free_port(), free_port()
        self._configure(folder, (_MODULES + _SIP_MODULES if has_sip else _MODULES).split())
        log = stack.enter_context((folder / "log").open("w"))
        command = [str(_PROGRAM), "-f", "-n", "-C", str(folder / "asterisk.conf")]
        process = stack.enter_context(running(command, stdout=log, stderr=log, env=os.environ | _NO_DNS))
        deadline = time.monotonic() + _PATIENCE_S
        while not self._has_started():
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"Asterisk did not start: {(folder / 'log').read_text()}")
            time.sleep(0.1)
        self.pid = process.pid
        # An application's channels last only while its websocket is open.
        events = f"ws://127.0.0.1:{self.http_port}/ari/events?app={_APPLICATION}&api_key={ARI_LOGIN}"
        stack.enter_context(connect(events, proxy=None, max_queue=None, ping_interval=None, close_timeout=1))

    def request(self, method: str, path: str, **query: str) -> Any:
        """Make a request of ARI, and return its JSON. Raises OSError if it is refused."""
        headers = {"Authorization": f"Basic {base64.b64encode(ARI_LOGIN.encode()).decode()}"}
        request = Request(f"http://127.0.0.1:{self.http_port}/ari/{path}?{urlencode(query)}", None, headers)
        request.method = method
        with build_opener(ProxyHandler({})).open(request, timeout=_PATIENCE_S) as response:
            return json.loads(response.read() or "null")

    def external_media(self, peer: Address, media_format: str) -> Channel:
        """Open a channel that sends RTP to `peer`, in the format that Asterisk knows by this name."""
        host = f"{peer[0]}:{peer[1]}"
        made = self.request("POST", "channels/externalMedia", app=_APPLICATION, external_host=host, format=media_format)
        variables = made["channelvars"]
        return Channel(made["id"], (variables["UNICASTRTP_LOCAL_ADDRESS"], int(variables["UNICASTRTP_LOCAL_PORT"])))

    def bridge(self, *channels: Channel) -> str:
        """Join the channels in a new bridge, and return its ID."""
        bridge: str = self.request("POST", "bridges", type="mixing,proxy_media")["id"]
        for channel in channels:
            self.add(bridge, channel)
        return bridge

    def add(self, bridge: str, channel: Channel) -> None:
        """A new channel is refused until it has reached the application, which takes a moment."""
        deadline = time.monotonic() + _PATIENCE_S
        while True:
            try:
                self.request("POST", f"bridges/{bridge}/addChannel", channel=channel.id)
                return
            except OSError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.02)

    def hang_up(self, *channels: Channel) -> None:
        for channel in channels:
            self.request("DELETE", f"channels/{channel.id}")

    def _has_started(self) -> bool:
        """ARI answers no request until every module has loaded."""
        try:
            self.request("GET", "asterisk/ping")
        except OSError:
            return False
        return True

    def _configure(self, folder: Path, modules: list[str]) -> None:
        folders = dict.fromkeys(_WRITTEN_FOLDERS, folder)
        folders |= {"mod": next(_TREE.glob("usr/lib/*/asterisk/modules")), "data": _TREE / "usr/share/asterisk"}
        files = {
            path.name: path.read_text().replace("8088", str(self.http_port)).replace(":5060", f":{self.sip_port}")
            for path in GUIDE_FILES
        }
        files["pjsip.conf"] += _PHONES_MEDIA_ON_LOOPBACK
        files["asterisk.conf"] = "[directories]\n" + "".join(f"ast{name}dir = {to}\n" for name, to in folders.items())
        files["modules.conf"] = "[modules]\nautoload = no\n" + "".join(f"load = {one}.so\n" for one in modules)
        files["rtp.conf"] = "[general]\nrtpstart = 10000\nrtpend = 19999\nicesupport = no\n"
        files["stasis.conf"] = ""
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(text)
