"""This computer's two clocks: a steady one, and Unix time."""

import sys
import time

# Less than this is the slewing of a time server, or a pause between reading the two clocks.
STEP_S = 0.05
_TICK_S = time.get_clock_info("time").resolution
_PROMPT_S = 0.001
_TRIES = 3


def now_s() -> float:
    """Steady seconds. On Linux and macOS they stand still while the computer sleeps."""
    # Before Python 3.13, `monotonic` ticks every 15.6 ms on Windows.
    return time.perf_counter() if sys.platform == "win32" else time.monotonic()


class UnixClock:
    """`offset_s` takes `now_s` to Unix time, more finely than Windows's 15.6 ms ticks."""

    def __init__(self) -> None:
        self.offset_s = time.time() - now_s()

    def follow(self) -> float:
        """How far Unix time has jumped since the last call, by a step or a sleep; mostly 0."""
        for _ in range(_TRIES):
            before_s, unix_s, after_s = now_s(), time.time(), now_s()
            if after_s - before_s < _PROMPT_S:
                break
        # A coarse clock is behind by up to a tick, so the offset moves only as far as it must.
        offset_s = min(max(self.offset_s, unix_s - after_s), unix_s - before_s + _TICK_S)
        jump_s, self.offset_s = offset_s - self.offset_s, offset_s
        return jump_s if abs(jump_s) > STEP_S else 0.0
