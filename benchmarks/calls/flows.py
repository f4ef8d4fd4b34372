"""Call flows that a relay must carry: ordinary ones by name, and random ones by seed."""

import asyncio
import random
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from benchmarks.calls.stage import Phone, Stage

Flow = Callable[[Stage], Awaitable[None]]

_ICE = "a=ice-ufrag:abcd", "a=ice-pwd:0123456789abcdefghijkl", "a=ice-options:trickle"


async def _call(stage: Stage, *, is_behind_nat: bool = False, **fields: Any) -> tuple[Phone, Phone]:
    caller, callee = stage.phone("a", is_behind_nat=is_behind_nat), stage.phone("b")
    await stage.connect(caller, callee, **fields)
    await stage.converse(caller, callee)
    return caller, callee


async def _move(stage: Stage, mover: Phone, other: Phone, *, in_sdp: bool = True, old_packets: int = 1) -> None:
    """A re-INVITE. Packets from the old port are still in flight, and the last comes after the new port's first."""
    old_socket, late = mover.socket, [mover.packet() for _ in range(old_packets)]
    mover.move(in_sdp=in_sdp)
    await stage.renegotiate(mover, other)
    for packet in late:
        if packet is late[-1] and old_packets > 1:
            mover.send()
        if mover.far_end:
            old_socket.sendto(packet, mover.far_end)
    await asyncio.sleep(0.005)


async def _hold(stage: Stage, holder: Phone, other: Phone, *, is_old_style: bool = False) -> None:
    offered = holder.sdp(address=("0.0.0.0", holder.signalled[1])) if is_old_style else holder.sdp("a=sendonly")
    await stage.renegotiate(holder, other, offered, other.sdp("a=recvonly"))
    await stage.talk((holder, other))


async def joined_calls(stage: Stage) -> None:
    caller, inner = await _call(stage)
    outer, callee = stage.phone("c"), stage.phone("d")
    first_id, stage.call_id = stage.call_id, f"{stage.call_id}-2"
    await stage.connect(outer, callee)
    await stage.renegotiate(outer, callee, outer.sdp(address=inner.far_end))
    second_id, stage.call_id = stage.call_id, first_id
    await stage.renegotiate(inner, caller, inner.sdp(address=outer.far_end))
    stage.call_ids.add(second_id)
    await stage.converse(caller, callee)


async def nat_move(stage: Stage) -> None:
    caller, callee = await _call(stage, is_behind_nat=True)
    await _move(stage, caller, callee)
    await stage.converse(caller, callee)


async def nat_resume(stage: Stage) -> None:
    caller, callee = await _call(stage, is_behind_nat=True)
    await _hold(stage, caller, callee)
    await _move(stage, caller, callee, in_sdp=False, old_packets=0)
    await stage.converse(caller, callee)


async def silent_move(stage: Stage) -> None:
    caller, callee = await _call(stage)
    await _move(stage, callee, caller)
    await stage.talk((caller, callee))
    await stage.converse(caller, callee)


async def fork_deleted(stage: Stage, *, has_answered: bool) -> None:
    caller, loser, winner = (stage.phone(tag) for tag in "abc")
    for fork in (loser, winner):
        await stage.offer(caller, fork, is_new=True, via_branch=f"z9{fork.tag}")
    if has_answered:
        await stage.answer(caller, winner, via_branch="z9c")
    await stage.ask("delete", from_tag="a", via_branch="z9b", delete_delay=0)
    if not has_answered:
        await stage.answer(caller, winner, via_branch="z9c")
    await stage.converse(caller, winner)


async def fork_deleted_by_opensips(stage: Stage) -> None:
    caller, loser, winner = (stage.phone(tag) for tag in "abc")
    for fork in (loser, winner):
        await stage.offer(caller, fork, is_new=True, via_branch=f"z9{fork.tag}")
    await stage.answer(caller, winner, via_branch="z9c")
    await stage.ask("delete", to_tag="b", via_branch="z9b", delete_delay=0)
    await stage.converse(caller, winner)


async def refused_offer(stage: Stage, *, is_fax: bool = False, is_deleted: bool = False) -> None:
    caller, callee = await _call(stage)
    held = callee.sdp("a=sendonly", address=("0.0.0.0", callee.signalled[1]))
    await stage.offer(callee, caller, callee.sdp(media="image {} udptl t38") if is_fax else held)
    if is_deleted:
        await stage.ask("delete", from_tag="b")
    await stage.converse(caller, callee)


async def trickle_ice(stage: Stage) -> None:
    caller, callee = stage.phone("a"), stage.phone("b")
    await stage.offer(caller, callee, caller.sdp(*_ICE, address=("0.0.0.0", 9)), is_new=True, ICE="remove")
    await stage.answer(caller, callee, ICE="remove")
    await stage.converse(caller, callee)


async def sequence_restart(stage: Stage) -> None:
    caller, callee = await _call(stage)
    caller.sequence -= 20
    await stage.converse(caller, callee)


async def with_flags(stage: Stage, **fields: Any) -> None:
    await _call(stage, **fields)


async def delayed_delete(stage: Stage) -> None:
    caller, callee = await _call(stage)
    await stage.ask("delete", from_tag="a", delete_delay=5)
    await stage.converse(caller, callee)


async def late_answer(stage: Stage) -> None:
    caller, callee = await _call(stage)
    late = stage.phone("c")
    late.far_end, far_end = callee.far_end, caller.far_end
    await stage.answer(caller, late)
    caller.far_end = far_end
    await stage.converse(caller, callee, beside=late)


async def early_media(stage: Stage) -> None:
    caller, ringing, callee = (stage.phone(tag) for tag in "abc")
    await stage.connect(caller, ringing)
    await stage.converse(caller, ringing)
    callee.far_end = ringing.far_end
    await stage.answer(caller, callee)
    await stage.converse(callee, caller)


NAMED: dict[str, Flow] = {
    "a PBX joins two calls": joined_calls,
    "a phone behind NAT moves": nat_move,
    "it resumes from hold on a new NAT port": nat_resume,
    "a new port waits for audio": silent_move,
    "a fork is deleted while another rings": partial(fork_deleted, has_answered=False),
    "a fork is deleted after another's answer": partial(fork_deleted, has_answered=True),
    "a fork is deleted with no from-tag": fork_deleted_by_opensips,
    "a hold is refused": refused_offer,
    "T.38 is refused": partial(refused_offer, is_fax=True),
    "a refusal is followed by a delete": partial(refused_offer, is_fax=True, is_deleted=True),
    "a browser offers 0.0.0.0, port 9": trickle_ice,
    "the sequence starts again lower": sequence_restart,
    "flags that change nothing": partial(
        with_flags,
        flags=["SDES-off", "loop-protect", "port-latching", "media-handover"],
        DTLS="off",
        rtcp_mux=["demux"],
        record_call="no",
        TOS=184,
        replace=["sdp-version"],
        direction=["default", "default"],
    ),
    "rtpp-flags": partial(with_flags, rtpp_flags="RTP/AVP replace-origin ICE=remove SDES-off"),
    "a delete has a delay": delayed_delete,
    "another fork answers late": late_answer,
    "one fork's early media, another's answer": early_media,
}


async def random_flow(stage: Stage, seed: int) -> None:
    draw = random.Random(seed)
    caller, callee = await _random_start(stage, draw)
    await stage.converse(caller, callee)
    for _ in range(draw.randint(1, 3)):
        await _random_step(stage, draw, *draw.sample([caller, callee], 2))
        await stage.converse(*draw.sample([caller, callee], 2))


async def _random_start(stage: Stage, draw: random.Random) -> tuple[Phone, Phone]:
    caller, *forks = (stage.phone(tag, is_behind_nat=draw.random() < 0.4) for tag in "abcd"[: draw.randint(2, 4)])
    has_vias = draw.random() < 0.6
    vias = {fork: f"z9{fork.tag}" if has_vias else "" for fork in forks}
    for fork in forks:
        await stage.offer(caller, fork, is_new=True, via_branch=vias[fork])
    winner, *losers = draw.sample(forks, len(forks))
    early = [fork for fork in draw.sample(forks, len(forks)) if draw.random() < 0.4]
    for fork in early:
        await stage.answer(caller, fork, via_branch=vias[fork])
        if draw.random() < 0.6:
            is_two_way = draw.random() < 0.5 or caller.is_behind_nat  # Behind NAT, it is reached only once it sends.
            await stage.talk((fork, caller), *[(caller, fork)] * is_two_way)
    are_deleted_first = draw.random() < 0.5
    if not are_deleted_first:
        await stage.answer(caller, winner, via_branch=vias[winner])
    for fork in losers:
        if (has_vias or (fork in early and not are_deleted_first)) and draw.random() < 0.7:
            delay = draw.choice([0, 30, ""])
            to_tag = "" if has_vias else fork.tag
            await stage.ask("delete", from_tag="a", to_tag=to_tag, via_branch=vias[fork], delete_delay=delay)
    if are_deleted_first:
        await stage.answer(caller, winner, via_branch=vias[winner])
    return caller, winner


async def _random_step(stage: Stage, draw: random.Random, one: Phone, other: Phone) -> None:
    kind = draw.choice(["refresh", "move", "move", "answer moves", "hold", "refusal"])
    keeps_sdp = one.is_behind_nat and draw.random() < 0.5
    if kind == "refresh":
        await stage.renegotiate(one, other)
    elif kind == "move":
        await _move(stage, one, other, in_sdp=not keeps_sdp, old_packets=draw.randint(0, 3))
    elif kind == "answer moves":
        await stage.offer(other, one)
        one.move(in_sdp=not keeps_sdp)
        if draw.random() < 0.5:  # Its audio overtakes its answer.
            one.send()
            await asyncio.sleep(0.005)
        await stage.answer(other, one)
    elif kind == "hold":
        await _hold(stage, one, other, is_old_style=draw.random() < 0.4)
        if draw.random() < 0.5:
            one.move(in_sdp=not keeps_sdp)
        await stage.renegotiate(one, other)
    else:
        await stage.offer(one, other, one.sdp(draw.choice(["a=sendonly", "a=inactive", "a=sendrecv"])))
        if draw.random() < 0.5:
            await stage.ask("delete", from_tag=one.tag)
