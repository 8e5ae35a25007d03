import random
import secrets
import time

import pytest

from airtruth.link import link
from support.wire import Wire


@pytest.fixture
def wire(monkeypatch):
    wire = Wire()
    monkeypatch.setattr(link, "open_port", lambda *_: wire)
    monkeypatch.setattr(time, "monotonic", wire.now_s)
    monkeypatch.setattr(time, "time", lambda: wire.unix_s + wire.now_s())
    # Session numbers change the packets' lengths, and so where damage falls.
    monkeypatch.setattr(secrets, "randbelow", random.Random(0).randrange)
    return wire
