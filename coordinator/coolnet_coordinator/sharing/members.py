"""What a coordinator remembers of its sites: their folders, and where their own streams stand."""

import numpy as np

from coolnet_common.arrays import Bools, Ints
from coolnet_common.limits import MAX_STREAMS
from coolnet_common.model.partitions import GROUP
from coolnet_common.model.tasks import renumbered
from coolnet_coordinator.sharing.records import Join, Member, Place, Receipt, Roster, Share
from coolnet_coordinator.sharing.screening import RECENT_SHARES

GONE_SECONDS = 86_400.0  # after which a site of a group is taken to have gone for good


class Members:
    def __init__(self) -> None:
        self.folders: dict[bytes, Member] = {}
        self.shut_out: set[str] = set()
        self.places: dict[str, dict[str, Place]] = {}  # by name, and the longest idle first

    def named(self, name: str) -> list[Member]:
        """The folders that a name has had, the most recent last."""
        named = (member for member in self.folders.values() if member.head.name == name)
        return sorted(named, key=lambda member: member.arrived)

    def join(self, join: Join) -> None:
        """Sites of a group come and go, so those that have gone and left no stream are dropped."""
        self.folders = {
            folder: member
            for folder, member in self.folders.items()
            if not member.topic
            or member.head.name in self.places
            or member.arrived > join.arrived - GONE_SECONDS
        }
        uses = dict.fromkeys(unit for each in self.named(join.head.name) for unit in each.uses)
        member = Member(join.head, arrived=join.arrived, uses=list(uses), topic=join.topic)
        self.folders.setdefault(join.head.folder, member)

    def enrol(self, share: Share, units: Ints, serials: bytes) -> None:
        """Note a share that was counted, and the unlisted tasks or items in it."""
        member = self.folders.setdefault(share.head.folder, Member(share.head))
        member.head, member.arrived, member.topic = share.head, share.arrived, share.topic
        member.placed, member.unshared = share.moves is not None, share.unshared
        member.events += share.events
        member.set_aside_events += share.events * share.set_aside
        member.receipt = Receipt(share.declined, share.set_aside, serials)
        member.recent = [*member.recent, (share.influence, share.error_size)][-RECENT_SHARES:]
        if len(units) and not share.topic:  # a group's sites receive all tasks
            member.uses += units[~np.isin(units, member.uses)].tolist()
        for stream, (_, end) in (share.moves or {}).items():
            if not stream.startswith(GROUP):
                places = self.places.setdefault(share.head.name, {})
                places.pop(stream, None)
                places[stream] = end
                if len(places) > MAX_STREAMS:  # as the site itself does
                    del places[min(places, key=lambda name: bool(places[name].bookmark))]

    def keep(self, units: Bools) -> None:
        for member in self.folders.values():
            if member.uses:
                member.uses = renumbered(np.array(member.uses), units).tolist()

    def save(self, owners: bytes, serials: tuple[bytes, int, bytes, bytes]) -> Roster:
        members = list(self.folders.values())
        return Roster(members, sorted(self.shut_out), owners, self.places, *serials)

    def restore(self, roster: Roster) -> None:
        self.folders = {member.head.folder: member for member in roster.members}
        self.shut_out, self.places = set(roster.shut_out), roster.places
