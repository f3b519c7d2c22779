"""Small results, sent to the driver as dask events.

Gathering one takes a further task and two requests, which is half the time of a trip. Events are
only a shortcut: what is too large, or does not arrive, is gathered.
"""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

from dask.sizeof import sizeof
from distributed import Client, get_worker

TOPIC = "incspec"
LARGEST = 1 << 14  # bytes; a scheduler keeps a topic's last thousand events
_listeners: dict[str, list[bytes]] = {}


def send_results(address: str, results: dict[int, Any]) -> None:
    """From a worker's task."""
    if sizeof(results) > LARGEST:
        return
    with suppress(pickle.PicklingError, AttributeError, TypeError):
        if len(pickled := pickle.dumps(results)) <= LARGEST:
            get_worker().log_event(TOPIC, {"to": address, "pickled": pickled})


def subscribe(client: Client) -> None:
    client.subscribe_topic(TOPIC, _deliver)


@contextmanager
def collecting(results: dict[int, Any]) -> Iterator[str]:
    """Gives an address. What is sent to it meanwhile is in `results` afterwards."""
    address = uuid4().hex
    received = _listeners[address] = []
    try:
        yield address
    finally:
        del _listeners[address]
    for pickled in received:
        results.update(pickle.loads(pickled))


def _deliver(event: tuple[float, Any]) -> None:
    _, message = event
    _listeners.get(message["to"], []).append(message["pickled"])
