"""Quick calls timed in turn with a slow yardstick, so that both meet the same load."""

import statistics
import time

# Of each quick call, before each round of the yardstick.
_CALLS = 60


def in_turn(benchmark, yardstick, calls, rounds):
    """Time `yardstick`. `in_turn` in its extra figures has each call's median, by its name."""
    seconds = {name: [] for name in calls}

    def time_calls():
        for name, call in calls.items():
            for _ in range(_CALLS):
                start = time.perf_counter()
                call()
                seconds[name].append(time.perf_counter() - start)

    benchmark.pedantic(yardstick, setup=time_calls, rounds=rounds, warmup_rounds=1)
    medians = {name: statistics.median(own) for name, own in seconds.items()}
    benchmark.extra_info["in_turn"] = medians
