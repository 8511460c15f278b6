"""A source's copy of the ledger.

A source does not wait for one verdict before it routes the next bundle, so its own proposals are
pencilled in on top of what the controller has published. Any other change might collide with them:
they are rubbed out first, and those that still fit go back in before the next search.

Deltas wait until the ledger is next looked at, as they are quicker to enter many at a time.
"""

from typing import Final

from relaybook.broker.messages import Delta, Snapshot
from relaybook.cgr.booking import Booking, Priority
from relaybook.cgr.ledger import Ledger
from relaybook.cgr.priorities import Ledgers

_MOST_UNREAD: Final = 1024


class Replica:
    def __init__(self, ledgers: Ledgers) -> None:
        self._ledgers = ledgers
        self._sequence = 0
        self._latest = 0
        self._unread: list[tuple[Delta, int]] = []
        self._pencilled: dict[str, Booking] = {}
        self._rubbed_out: dict[str, Booking] = {}

    @property
    def has_gap(self) -> bool:
        return self._latest > self._sequence

    def hear_of(self, sequence: int) -> None:
        self._latest = max(self._latest, sequence)

    def confirms(self, booking: Booking) -> bool:
        self._catch_up()
        return self._ledgers.bookings.get(booking.bundle) == booking

    def view(self, priority: Priority, horizon_ns: int) -> Ledger:
        """The ledger to search, for a route that leaves from `horizon_ns` on."""
        self._catch_up()
        ledgers = self._ledgers
        if ledgers.would_pin(horizon_ns):
            self._rub_out()
        ledgers.advance(horizon_ns)
        if self._rubbed_out:
            for booking in self._rubbed_out.values():
                if ledgers.view(booking.priority).conflict(booking, held=True) is None:
                    self.pencil(booking)
            self._rubbed_out.clear()
        return ledgers.view(priority)

    def pencil(self, booking: Booking) -> None:
        """Hold a route that was found in the latest `view`."""
        self._ledgers.view(booking.priority).take(booking)
        self._pencilled[booking.bundle] = booking

    def forget(self, bundle: str) -> None:
        """A proposal is settled, one way or the other."""
        self._catch_up()
        self._rubbed_out.pop(bundle, None)
        if (booking := self._pencilled.pop(bundle, None)) is not None:
            self._ledgers.view(booking.priority).give_back(booking)

    def apply(self, delta: Delta, now_ns: int) -> None:
        if delta.sequence != self._sequence + 1:
            self.hear_of(delta.sequence)
            return
        self._sequence += 1
        self._unread.append((delta, now_ns))
        if len(self._unread) >= _MOST_UNREAD:
            self._catch_up()

    def restore(self, snapshot: Snapshot) -> None:
        self._catch_up()
        self._sequence = snapshot.sequence
        theirs = {booking.bundle: booking for booking in snapshot.bookings}
        ours = self._ledgers.bookings
        self._replace(
            tuple(bundle for bundle, booking in ours.items() if theirs.get(bundle) != booking),
            tuple(booking for booking in snapshot.bookings if not self.confirms(booking)),
        )

    def _catch_up(self) -> None:
        ledgers = self._ledgers
        for delta, came_ns in self._unread:
            if not (self._pencilled and self._ink_in(delta)):
                self._replace(delta.released, delta.booked)
            if ledgers.low.needs_sweep:
                self._rub_out()
                ledgers.expire(came_ns)
        self._unread.clear()

    def _ink_in(self, delta: Delta) -> bool:
        """The common case: a delta that only commits what is pencilled in changes no segment."""
        if delta.released or self._ledgers.has_priorities:
            return False
        (booking,) = delta.booked
        bookings = self._ledgers.bookings
        if self._pencilled.get(booking.bundle) != booking or booking.bundle in bookings:
            return False
        bookings[booking.bundle] = self._pencilled.pop(booking.bundle)
        return True

    def _replace(self, released: tuple[str, ...], booked: tuple[Booking, ...]) -> None:
        if self._pencilled:
            self._rub_out()
        ledgers, bookings = self._ledgers, self._ledgers.low.bookings
        # Each side drops past bookings in its own time, so one may have what the other lacks.
        for bundle in released:
            if bundle in bookings:
                ledgers.release(bundle)
        for booking in booked:
            if booking.bundle in bookings:
                ledgers.release(booking.bundle)
            ledgers.book(booking)

    def _rub_out(self) -> None:
        for booking in self._pencilled.values():
            self._ledgers.view(booking.priority).give_back(booking)
        self._rubbed_out |= self._pencilled
        self._pencilled.clear()
