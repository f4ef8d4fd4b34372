from prometheus_client import REGISTRY

from voxmend.service.media.metrics import Counters


def test_streams_add_up_and_a_total_that_dips_is_not_counted_twice():
    counters, first, second = Counters("dipping", {}, ["route"]), {}, {}
    for lost in (2, 1, 2, 3):
        counters.add({"packets_lost": lost, "concealed_ms": 500}, first, "conceal")
    counters.add({"packets_lost": 4, "packets_late": None}, second, "conceal")
    names = "packets_lost", "concealed_seconds"
    assert [REGISTRY.get_sample_value(f"dipping_{name}_total", {"route": "conceal"}) for name in names] == [7, 0.5]
