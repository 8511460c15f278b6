"""The split plan: every contact's free segments, arranged for search."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache

from relaybook.cgr.booking import Hop
from relaybook.cgr.contact import FOREVER, Contact, transmission_ns
from relaybook.cgr.link import Link
from relaybook.cgr.margin import Slots
from relaybook.cgr.segments import Segments


class _AllSegments(dict[int, Segments]):
    """Each contact's segments, made when first wanted: most of a large plan never is."""

    def __init__(self, contacts: Sequence[Contact], usable: Mapping[int, Slots | None]) -> None:
        self._contacts = contacts
        self._usable = usable

    def __missing__(self, position: int) -> Segments:
        slots = self._usable.get(position)
        if slots is None and position in self._usable:
            raise KeyError(f"contact {position} is left out of this plan")
        segments = self[position] = Segments(self._contacts[position], position, slots)
        return segments


class SplitPlan:
    """Contacts less their booked time. A contact is known by its position in `contacts`.

    `usable` confines a contact to its slots, or with None leaves it out.
    """

    def __init__(self, contacts: Sequence[Contact], usable: Mapping[int, Slots | None]) -> None:
        self.contacts = contacts
        self.usable = usable
        self.outgoing: dict[str, dict[str, list[Link]]] = {}
        self.incoming: dict[str, list[Link]] = {}
        self._segments = _AllSegments(contacts, usable)
        self._touched: set[Segments] = set()
        self._now_ns = 0
        self._kinds = {(contact.rate_bps, contact.delay_ns) for contact in contacts}
        self.quickest_hop_ns = cache(self._quickest_hop_ns)
        self._links: list[Link] = []
        nowhere = Link("", "", "", {})
        for position, contact in enumerate(contacts):
            left_out = position in usable and usable[position] is None
            self._links.append(nowhere if left_out else self._place(position, contact))

    def _place(self, position: int, contact: Contact) -> Link:
        sender, receiver, link_type = contact.sender, contact.receiver, contact.link_type
        parallel = self.outgoing.setdefault(sender, {}).setdefault(receiver, [])
        for link in parallel:
            if link.link_type == link_type and link.ends[-1] <= contact.start_ns:
                break
        else:
            link = Link(sender, receiver, link_type, self._segments)
            parallel.append(link)
            self.incoming.setdefault(receiver, []).append(link)
        link.positions.append(position)
        link.ends.append(contact.end_ns)
        return link

    def _quickest_hop_ns(self, size_bytes: int) -> int:
        """No hop of a bundle of this size takes less, from first bit out to last bit in."""
        hops = (transmission_ns(size_bytes, rate) + delay_ns for rate, delay_ns in self._kinds)
        return min(hops, default=1)

    def is_free(self, hop: Hop) -> bool:
        window = self._segments[hop.contact].window(hop.start_ns, hop.end_ns - hop.start_ns)
        return window is not None and window[0] <= hop.start_ns

    def split(self, hops: Sequence[Hop]) -> None:
        """Cut the hops out of their contacts: all of them, or if one is not free, none."""
        all_segments, links, touched = self._segments, self._links, self._touched
        for done, hop in enumerate(hops):
            segments = all_segments[hop.contact]
            try:
                segments.split(hop.start_ns, hop.end_ns)
            except ValueError:
                self.merge(hops[:done])
                raise
            links[hop.contact].windows.clear()
            touched.add(segments)

    def merge(self, hops: Sequence[Hop]) -> None:
        for hop in hops:
            self._merge(hop.contact, hop.start_ns, hop.end_ns)

    def _merge(self, position: int, start_ns: int, end_ns: int) -> None:
        self._segments[position].merge(start_ns, end_ns)
        self._links[position].widened(self.contacts[position], start_ns, end_ns)

    @contextmanager
    def postponed(self, until_ns: Mapping[int, int]) -> Iterator[None]:
        """For the length of a search, close each of these contacts until the time given."""
        cuts = [
            (position, span)
            for position, end_ns in until_ns.items()
            for span in self._segments[position].between(0, end_ns)
        ]
        for position, span in cuts:
            self._segments[position].split(*span)
            self._links[position].windows.clear()
        try:
            yield
        finally:
            for position, span in cuts:
                self._merge(position, *span)

    def expire(self, now_ns: int) -> None:
        """Drop the segments that have passed."""
        self._now_ns = max(self._now_ns, now_ns)
        for segments in self._touched:
            segments.expire(now_ns)
            self._links[segments.position].windows.clear()
        self._touched = {each for each in self._touched if each.contact.end_ns > now_ns}

    def segments(
        self, start_ns: int = 0, end_ns: int | None = None
    ) -> Iterator[tuple[int, Contact]]:
        """Each free segment from `start_ns` on as a contact of its own, with its parent's position.

        A permanent contact with a margin has no last segment. Without `end_ns` it is listed far
        enough for any route to finish.
        """
        start_ns = max(start_ns, self._now_ns)
        everything = [self._segments[each] for each, link in enumerate(self._links) if link.ends]
        horizon_ns = end_ns
        for segments in everything:
            until_ns = FOREVER if end_ns is None else end_ns
            if segments.period_ns and segments.contact.end_ns >= FOREVER:
                until_ns = horizon_ns = horizon_ns or self._horizon_ns(everything, start_ns)
            sender, receiver, _, _, rate_bps, delay_ns, link_type = segments.contact
            for first_ns, last_ns in segments.between(start_ns, until_ns):
                part = Contact(sender, receiver, first_ns, last_ns, rate_bps, delay_ns, link_type)
                yield segments.position, part

    def _horizon_ns(self, everything: list[Segments], start_ns: int) -> int:
        settled_ns = max(start_ns, *(each.regular_from_ns for each in everything))
        hop_ns = max(2 * (each.period_ns + each.contact.delay_ns) for each in everything)
        return settled_ns + hop_ns * (len(self.outgoing) + 1)
