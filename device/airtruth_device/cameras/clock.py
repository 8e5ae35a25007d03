"""The system's monotonic clock, under CPython."""

import time


class SystemClock:
    def now_us(self) -> int:
        return time.monotonic_ns() // 1000

    def sleep_us(self, duration_us: int) -> None:
        time.sleep(duration_us / 1e6)
