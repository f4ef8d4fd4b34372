"""Thousands of random call flows, played to the dialogue and its latches on a simulated clock."""

import asyncio
import itertools
import random

from benchmarks.calls.flows import random_flow
from benchmarks.calls.stage import Phone, Stage
from voxmend.service.media.latch import Claim
from voxmend.service.media.relay.ng.dialogue import CALLEE, Dialogue, Names
from voxmend.service.media.relay.ng.party import Media
from voxmend.service.wire import rtp
from voxmend.service.wire.sdp_rewriting import NO_ADDRESS, Description

PACKETS = 20
PORTS = itertools.count()


class Socket:
    def __init__(self, stage, host):
        self.stage = stage
        self.address = host, 1024 + next(PORTS) % 60_000

    def getsockname(self):
        return self.address

    def sendto(self, packet, far_end):
        """The relay's port for a side is that side's number."""
        return self.stage.route(far_end[1], self.address, rtp.parse(packet).ssrc)


class SimulatedPhone(Phone):
    def _bound(self, host):
        return Socket(self._stack, host)


class SimulatedStage(Stage):
    """Some steps take a while, as they do on a real network."""

    def __init__(self, seed):
        self.draw = random.Random(seed)
        self.now = 0
        self.dialogue = None
        self.shares = []

    def phone(self, tag, *, is_behind_nat=False):
        return SimulatedPhone(self, tag, is_behind_nat=is_behind_nat)

    async def ask(self, command, from_tag, to_tag="", via_branch="", sdp="", received_from=(), delete_delay=""):
        self.now += self.draw.choice([0.001, 0.001, 0.03, 0.1])
        names = Names(from_tag.encode(), to_tag.encode(), via_branch.encode())
        if command == "delete":
            self.dialogue.delete(names, None if delete_delay == "" else delete_delay, 0, self.now)
            return {}
        section = Description(sdp.encode()).sections[0]
        has_address = section.address != NO_ADDRESS
        claim = Claim((section.address, section.port) if has_address else None, received_from[1], follows=has_address)
        media = [Media(section, (claim, claim))]
        if self.dialogue is None:
            self.dialogue = Dialogue(names, media, self.now)
        else:
            getattr(self.dialogue, command)(names, media, self.now)
        return {b"sdp": b"m=audio %d" % (1 - self.dialogue.side_of(names, is_offer=command == "offer"))}

    def route(self, side, source, ssrc):
        """Where the relay would send a packet."""
        self.now += 0.0001
        dialogue = self.dialogue
        is_forked = sum(branch.answered_at is not None for branch in dialogue.branches) > 1
        if side == CALLEE and is_forked and not dialogue.choose_fork(0, 0, source, ssrc, self.now):
            return None
        latches = [party.latches[0][0] for party in (dialogue.caller, dialogue.active.party)]
        return latches[1 - side].target if latches[side].accepts(source, ssrc, self.now) else None

    async def talk(self, *directions, beside=None):
        """A phone behind NAT misses a packet if the other speaks first."""
        heard = [0] * len(directions)
        for _ in range(PACKETS):
            self.now += 0.02
            for index, (speaker, listener) in enumerate(directions):
                heard[index] += speaker.socket.sendto(speaker.packet(), speaker.far_end) == listener.socket.address
        self.now += 0.2
        self.shares += [count / PACKETS for count in heard]


def flows_that_lose_audio(seeds):
    stages = {seed: SimulatedStage(seed) for seed in seeds}

    async def play():
        await asyncio.gather(*(random_flow(stage, seed) for seed, stage in stages.items()))

    asyncio.run(play())
    return {seed: stage.shares for seed, stage in stages.items() if min(stage.shares) < 0.9}


def test_no_flow_loses_its_audio():
    """In the last two, a fork behind NAT gives its final answer after a silent fork's early one."""
    assert flows_that_lose_audio([*range(3000), 6224, 9444]) == {}
