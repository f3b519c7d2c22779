"""Small results, sent to the driver as dask events.

Gathering one takes a further task and two requests, which is half the time of a trip. Mail is only
a shortcut: what is too large, or does not arrive, is gathered.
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
_open_boxes: dict[str, list[bytes]] = {}


def post(address: str, results: dict[int, Any]) -> None:
    """From a worker's task."""
    if sizeof(results) > LARGEST:
        return
    with suppress(pickle.PicklingError, AttributeError, TypeError):
        if len(letter := pickle.dumps(results)) <= LARGEST:
            get_worker().log_event(TOPIC, {"to": address, "letter": letter})


def subscribe(client: Client) -> None:
    client.subscribe_topic(TOPIC, _deliver)


@contextmanager
def collecting(results: dict[int, Any]) -> Iterator[str]:
    """Gives an address. What is posted to it meanwhile is in `results` afterwards."""
    address = uuid4().hex
    letters = _open_boxes[address] = []
    try:
        yield address
    finally:
        del _open_boxes[address]
    for letter in letters:
        results.update(pickle.loads(letter))


def _deliver(event: tuple[float, Any]) -> None:
    _, message = event
    _open_boxes.get(message["to"], []).append(message["letter"])
