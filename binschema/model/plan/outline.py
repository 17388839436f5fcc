"""A record's members in one numbered list, with the branches and wrappers that each lies in."""

from __future__ import annotations

from binschema.base.named_tuple import NamedTuple
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.lookup import content


class OutlineBlock(NamedTuple):
    """A list of members inside `member`: one arm of an `If`, the body of a `Loop`, or an `Inline`."""

    member: m.Member
    arm: int = 0

    def is_same(self, other: OutlineBlock) -> bool:
        return self.member is other.member and self.arm == other.arm


class OutlineItem:
    """A member's place in the outline: it has the number `first`, and the last member inside it has `last`."""

    def __init__(self, member: m.Member, number: int, blocks: tuple[OutlineBlock, ...]) -> None:
        self.member = member
        self.first = self.last = number
        self.blocks = blocks

    def shared_depth(self, other: OutlineItem) -> int:
        """How many blocks lie around both."""
        pairs = enumerate(zip(self.blocks, other.blocks, strict=False))
        apart = (depth for depth, (one, another) in pairs if not one.is_same(another))
        return next(apart, min(len(self.blocks), len(other.blocks)))

    def excludes(self, other: OutlineItem) -> bool:
        """Whether the two are in different arms of one `If`."""
        depth = self.shared_depth(other)
        return depth < min(len(self.blocks), len(other.blocks)) and (
            self.blocks[depth].member is other.blocks[depth].member
        )

    def is_there_with(self, other: OutlineItem) -> bool:
        """Whether this is written whenever `other` is."""
        return all(isinstance(block.member, m.Field) for block in self.blocks[self.shared_depth(other) :])

    @property
    def in_bits(self) -> bool:
        return any(isinstance(node, t.Bits) for node in self._wrappers(0))

    def is_sealed_from(self, other: OutlineItem) -> bool:
        """Whether this member's bytes can no longer be changed when `other` is written.

        That is so once the loop or the codec around it has ended.
        """
        depth = self.shared_depth(other)
        loops = any(isinstance(block.member, m.Loop) for block in self.blocks[depth:])
        return loops or any(
            isinstance(node, (t.Coded, t.Delimited, t.Trimmed, t.Over, t.BitString)) for node in self._wrappers(depth)
        )

    def _wrappers(self, depth: int) -> list[t.Type]:
        types = [block.member.type for block in self.blocks[depth:] if isinstance(block.member, m.Field)]
        for type_ in types:
            types += [type_.inner] if isinstance(type_, t.Wrapper) else []
        return types


class RecordOutline:
    """A record's members as a flat list, `items`, in the order in which they are written.

    The record's bytes end after the item numbered `end`; those after it are evaluated once the record is complete.
    """

    def __init__(self, record: t.Record, closing: int) -> None:
        self.items: list[OutlineItem] = []
        self._by_member: dict[int, OutlineItem] = {}
        count = len(record.members) - closing
        self._add(record.members[:count], ())
        self.end = len(self.items) - 1
        self._add(record.members[count:], ())

    def __getitem__(self, member: m.Member) -> OutlineItem:
        return self._by_member[id(member)]

    def _add(self, members: tuple[m.Member, ...], blocks: tuple[OutlineBlock, ...]) -> None:
        for member in members:
            self.items.append(item := OutlineItem(member, len(self.items), blocks))
            self._by_member[id(member)] = item
            if isinstance(member, m.If):
                self._add(member.then, (*blocks, OutlineBlock(member)))
                self._add(member.otherwise, (*blocks, OutlineBlock(member, 1)))
            elif isinstance(member, m.Loop):
                self._add(member.members, (*blocks, OutlineBlock(member)))
            elif isinstance(member, m.Field) and isinstance(inner := content(member.type), t.Inline):
                self._add(inner.members, (*blocks, OutlineBlock(member)))
            item.last = len(self.items) - 1
