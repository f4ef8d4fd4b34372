"""Just enough SIP to answer a phone, to make it an offer, and to call it."""

import re
import socket


class Callee:
    def __init__(self, stack, tag="callee"):
        self.socket = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.socket.bind(("127.0.0.1", 0))
        self.socket.settimeout(20)
        self.port = self.socket.getsockname()[1]
        self.uri = f"sip:agent@127.0.0.1:{self.port}"
        self._tag = tag
        self._seen = set()

    def take(self, method):
        """The next request of this method that is no repeat. Others are ignored."""
        while True:
            data, self._source = self.socket.recvfrom(65_535)
            request = data.decode()
            if request.startswith(method) and request not in self._seen:
                self._seen.add(request)
                return request

    def respond(self, request, status="200 OK", sdp=""):
        lines = re.findall(r"(?m)^(?:Via|From|To|Call-ID|CSeq|Record-Route): [^\r]*", request)
        lines = [f"{one};tag={self._tag}" if one.startswith("To") and "tag=" not in one else one for one in lines]
        lines += [f"Contact: <{self.uri}>", *["Content-Type: application/sdp"] * bool(sdp)]
        head = "\r\n".join([f"SIP/2.0 {status}", *lines, f"Content-Length: {len(sdp)}"])
        self.socket.sendto(f"{head}\r\n\r\n{sdp}".encode(), self._source)

    def reinvite(self, invite, sdp):
        """Offer this in the dialogue that `invite` started, and return the final status."""

        def header(name):
            return re.search(rf"(?m)^{name}: ([^\r]*)", invite)[1]

        def send(method, body=""):
            lines = [
                f"{method} {re.search('<(.*?)>', header('Contact'))[1]} SIP/2.0",
                f"Via: SIP/2.0/UDP 127.0.0.1:{self.port};branch=z9hG4bKagain",
                f"Route: {header('Record-Route')}",
                f"From: {header('To')};tag={self._tag}",
                f"To: {header('From')}",
                f"Call-ID: {header('Call-ID')}",
                f"CSeq: 1 {method}",
            ]
            self._request(lines, body, self._source)

        send("INVITE", sdp)
        while (status := int(self.take("SIP/2.0").split()[1])) < 200:
            pass
        send("ACK")
        return status

    def _request(self, lines, body, address):
        lines = [*lines, f"Contact: <{self.uri}>", "Max-Forwards: 70", *["Content-Type: application/sdp"] * bool(body)]
        self.socket.sendto("\r\n".join([*lines, f"Content-Length: {len(body)}", "", body]).encode(), address)


def answer(port, payload_type=0):
    """With key presses on type 101, which is baresip's."""
    media = f"m=audio {port} RTP/AVP {payload_type} 101\r\na=rtpmap:101 telephone-event/8000\r\n"
    return f"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n{media}"


class Caller(Callee):
    """It calls one phone, with this offer."""

    def __init__(self, stack, phone, sdp):
        super().__init__(stack, tag="caller")
        self._phone, self._to = phone, f"<{phone.uri}>"
        self._send("INVITE", sdp)

    def wait_for_answer(self):
        """Returns the address in its SDP."""
        response = self.take("SIP/2.0 200")
        self._to = re.search(r"(?m)^To: ([^\r]*)", response)[1]
        self._send("ACK")
        return "127.0.0.1", int(re.search(r"m=audio (\d+)", response)[1])

    def hang_up(self):
        self._send("BYE")

    def _send(self, method, body=""):
        number = 2 if method == "BYE" else 1
        lines = [
            f"{method} {self._phone.uri} SIP/2.0",
            f"Via: SIP/2.0/UDP 127.0.0.1:{self.port};branch=z9hG4bK{self.port}-{number}",
            f"From: <{self.uri}>;tag={self._tag}",
            f"To: {self._to}",
            f"Call-ID: {self.port}",
            f"CSeq: {number} {method}",
        ]
        self._request(lines, body, ("127.0.0.1", self._phone.port))
