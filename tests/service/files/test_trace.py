import tracemalloc

import pytest

from voxmend.service.files import trace


@pytest.mark.parametrize(
    "data",
    [
        b"0\n1\n1\n0\n",
        b"0\r\n1\r\n\r\n 1 \r\n0",
        b"0\r1\r1\r0\r\x1a",
        b"\xef\xbb\xbf0,1,1,0\n",
        "0\r\n1\r\n1\r\n0\r\n".encode("utf-16"),
        "0\n1\n1\n0\n".encode("utf-16-be"),
        "perdu é\n0\n1\n1\n0\n".encode("cp1252"),
        b'# a call\nlost\n"0"\n"1"\n"1"\n"0"\n',
        b"packet;lost\n0;0\n1;1\n2;1\n3;0\n",
        b",is_lost\n0,False\n1,True\n2,True\n3,False\n",
        b"0.000e+00\n1.000e+00\n1.0\n0\n",
        b"[0, 1, 1, 0]",
        b"Packet loss of call 7\n\nlost,note\n0,fine\n1,\n1,3 s\n0,\n",
        b"lost\n0,1,1,0\n",
        b"time;lost\n0;0\n0,02;1,0\n0,04;1\n0,06;0,0\n",
        b'note,lost\n"fine, 1",0\n,1\n"0,0",1\n,0\n',
        b"received\n1\n0\n0\n1\n",
        b"seq,Packet Received?\n1,yes\n2,no\n3,no\n4,yes\n",
        b"seq\tnot_received\n1\t0\n2\t1\n3\t1\n4\t0\n",
        b"seq,packet lost,total lost\n1,0,0\n2,1,1\n3,1,2\n4,0,2\n",
        b"dropped,late\n0,1\n1,0\n1,0\n0,0\n",
        b"seq lost\n1 0\n2 1\n3 1\n4 0\n",
        b"time,lost\ns,0/1\n0,0\n0.02,1\n0.04,1\n0.06,0\n",
        b"Call 7\nseq,received,delay\n-,(flag),ms\n1,1,30\n2,0,\n3,0,\n4,1,31\n",
        b"lost\n[0/1]\n0\n1\n1\n0\n",
        b'seq,lost,note\n1,0,"fine,\n2,1,so far"\n2,1,\n3,1,"a ""burst""\r\n\r\nof two"\n4,0,\n',
        b"7,0\n8,1\n9,1\n10,0\n",
        b"rtp timestamp,lost\n80,0\n160,1\n240,1\n320,0\n",
        b"received (0 = lost)\n1\n0\n0\n1\n",
    ],
)
def test_traces_are_read_as_people_save_them(data):
    assert trace.parse(data).tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no flags"),
        (b"lost\n", "no flags"),
        (b"0\n1\n2\n", "line 3 has '2'"),
        (b"0\nmaybe\n", "line 2 has 'maybe'"),
        (b"packet,lost\n0,0\n1,\n", "line 3"),
        (b"lost\nn/a\n1\n", "line 2"),
        (b"time_s,lost\n0,0\n1,1\n2,0\n", "1000 ms apart"),
        (b"lost\nabout 0\n1\n", "line 2"),
        (b"time_ms,lost\n2000,0\n2010,0\n2020,0\n0,1\n", "go back after flag 3"),
        (b'lost\n0\n""\n1\n', "line 3 has an empty cell"),
        (b"0110\n", "line 1"),
        (b"a,b\n0,1\n1,0\n", "'a', 'b' could be meant; name one with --trace-column"),
        (b"lost up,lost down\n0,1\n1,0\n", "--trace-column"),
        (b"0,1\n1,0\n0,0\n", "--trace-column"),
    ],
)
def test_a_bad_trace_names_its_line(data, message):
    with pytest.raises(ValueError, match=message):
        trace.parse(data)


@pytest.mark.parametrize(
    "text",
    [
        "time_ms,lost\n0,0\n10,0\n20,0\n30,1\n40,0\n",
        "t,lost\n0,0\n0.01,0\n0.02,0\n0.03,1\n0.04,0\n",
        "start;lost\nus;\n0;0\n10000;0\n20000;0\n30000;1\n40000;0\n",
        "time (s),lost\n0.02,0\n0.03,1\n0.07,0\n",
        "timestamp,lost\n1700000000.00,0\n1700000000.01,0\n1700000000.03,1\n",
        "time,lost\n2026-05-01 10:59:59.980,0\n2026-05-01 10:59:59.990,0\n2026-05-01 11:00:00.010,1\n",
        "arrival time ms,lost\n52,0\n65,0\n71,0\n83,1\n92,0\n",
        "time,lost\n0 ms,0\n10 ms,0\n20 ms,0\n30 ms,1\n",
        "time_ms,lost\n,0\n10,0\n20,0\nn/a,1\n40,0\n",
        "0.00 0\n0.01 0\n0.02 0\n0.03 1\n",
    ],
)
def test_a_traces_own_times_are_used(text):
    (loss_ms,) = trace.parse_timed(text.encode()).losses_ms()
    assert loss_ms == pytest.approx([30, 40], abs=0.01)
    assert trace.parse(text.encode()).tolist()[:2] == [False, True]


@pytest.mark.parametrize("mark", ",. ")
def test_times_may_have_their_thousands_grouped(mark):
    text = f"time_ms;lost\n980;0\n990;0\n1{mark}000;1\n1{mark}010;0\n"
    assert trace.parse_timed(text.encode()).losses_ms().tolist() == [[1000, 1010]]


def test_flags_settle_the_column_and_its_meaning():
    assert trace.parse(b"a,b\n0,1\n0,0\n", "B").tolist() == [True, False]
    assert trace.parse(b"0,1\n0,0\n0,1\n", "2", "received").tolist() == [False, True, False]
    with pytest.raises(ValueError, match="its columns are 'a', 'b'"):
        trace.parse(b"a,b\n0,1\n", "c")


@pytest.mark.parametrize("unit", [b"0\n1\n", b"0,1,", b"0.0 1.0\r\n0.0\r\n"])
def test_a_long_trace_takes_only_a_few_times_its_size(unit):
    data = unit * (300_000 // len(unit))
    tracemalloc.start()
    flags = trace.parse(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (flags.sum(), peak < 14 * len(data)) == (data.count(b"1"), True)
