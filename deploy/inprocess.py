"""The `inprocess` runtime: every party an object, and one queue for all that they post.

With a single queue in time order there is no need to grant windows. The other runtimes do, so that
their records equal this one's is a test of the clock.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from heapq import heappop
from pathlib import Path
from typing import Final

from relaybook.broker.briefing import brief
from relaybook.broker.messages import SOURCES
from relaybook.broker.party import Party
from relaybook.controller.machine import Controller
from relaybook.deploy.agenda import Agenda
from relaybook.node.machine import Node
from relaybook.node.replica import Replica
from relaybook.results.recorder import (
    Recorder,
    capture_path,
    controller_log_path,
    encode_packets,
    log_path,
)
from relaybook.scenario.model import Fault, Scenario

_EVENTS_PER_WRITE: Final = 48


class InProcess:
    def __init__(self, scenario: Scenario, folder: Path, capture: bool = False) -> None:
        compressed = scenario.settings.compress_logs
        controller = Controller(scenario)
        briefings = list(brief(scenario, capture=capture))
        names = scenario.settings.sources
        sources = [each for each in briefings if each.name in names]
        books = scenario.settings.algorithm != "sr-cgr"
        shared = Replica(sources[0]) if books and len(sources) > 1 else None
        self._nodes = [Node(briefing, shared) for briefing in briefings]
        self._logs: dict[Party, Recorder] = {
            node: Recorder(log_path(folder, node.name, compressed=compressed))
            for node in self._nodes
        }
        self._logs[controller] = Recorder(controller_log_path(folder, compressed=compressed))
        self._captures = {
            node: Recorder(capture_path(folder, node.name)) for node in self._nodes if capture
        }
        self._addresses = {party.name: [party] for party in self._logs}
        self._addresses[SOURCES] = [self._addresses[name][0] for name in names]
        self._agenda = Agenda()
        self._collect()

    @property
    def next_ns(self) -> int | None:
        near = self._agenda.near
        return near[0].due[0] if near or self._agenda.turn() else None

    @property
    def settled(self) -> int:
        return sum(node.settled for node in self._nodes)

    @property
    def reach_ns(self) -> int:
        return max(party.reach_ns for party in self._logs)

    def advance(self, until_ns: int, most: int) -> None:
        """Handle what is due up to `until_ns`, but no more than `most` envelopes."""
        with _untraced():
            self._advance(until_ns, most)

    def _advance(self, until_ns: int, most: int) -> None:
        agenda, near, addresses = self._agenda, self._agenda.near, self._addresses
        for _ in range(most):
            if not (near or agenda.turn()) or near[0].due[0] > until_ns:
                return
            post = heappop(near)
            for party in addresses[post.receiver]:
                party.handle(post)
                if party.outbox:
                    agenda.take(party.outbox)
                if len(party.events) > _EVENTS_PER_WRITE:
                    self._write(party)

    def add_fault(self, fault: Fault) -> None:
        for party in self._logs:
            party.add_fault(fault)
        self._collect()

    def flush(self) -> None:
        for party in self._logs:
            self._write(party)
        for recorder in (*self._logs.values(), *self._captures.values()):
            recorder.flush()

    def finish(self) -> None:
        for party in self._logs:
            party.finish()
        self.flush()

    def _collect(self) -> None:
        for party in self._logs:
            self._agenda.take(party.outbox)

    def _write(self, party: Party) -> None:
        self._logs[party].log(party.events)
        party.events.clear()
        if isinstance(party, Node) and party.packets:
            self._captures[party].write(encode_packets(party.packets))
            party.packets.clear()


@contextmanager
def _untraced() -> Iterator[None]:
    """Keep what is made here from the cycle collector, which would trace a backlog many times.

    The parties make no cycles as they run.
    """
    if not gc.isenabled():
        yield
        return
    gc.collect(1)
    gc.disable()
    try:
        yield
    finally:
        # This moves everything to the oldest generation, unexamined.
        gc.freeze()
        gc.unfreeze()
        gc.enable()
