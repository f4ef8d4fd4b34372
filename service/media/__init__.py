"""UDP and timers: the scheduler, admission by load, the latch, the phone endpoint and the relay."""
