"""Finds which features and names a schema uses, so that code is written only for those."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from binschema.base.node import Node, children, nodes_of, rewrite, walk
from binschema.expr import nodes as e
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.lookup import members_of
from binschema.model.module import Definition, Module
from binschema.model.tallies import as_tally
from binschema.model.timing import needs_inputs

_FEW_CALLS = 256
# Most nodes are of these classes, which use nothing themselves.
_PASSIVE = {e.Binary, e.Unary, e.Conditional, e.Call, e.Var, e.Items, e.Slice, e.Checksum, t.Int, t.Bytes, t.Flag}


class Usage:
    """The features and names that one definition uses. Members are known by name alone, which can only overstate.

    `refs` and `attrs` are the names whose values are read, directly and after a dot. Those in `tested` are only
    counted or asked for their presence, and those in `measured` for their place. `outer` has all that are read from
    an enclosing definition. `tallied` has those that only a `Tally` reads, and `keys` the names of the caller's keys.
    `optional` has the class and name of each variable, section and key whose presence is tested.
    What a lazy member reads is in `outer` too, and `outer_measured` has those of them whose place is read. `lazy` has
    the lazy members' names, and `lazy_uses` their part of `uses`.
    The record of a definition that `is_live` is needed after its function has returned.
    """

    def __init__(self, definition: Definition) -> None:
        self.uses: dict[str, int] = {}
        self.refs: set[str] = set()
        self.attrs: set[str] = set()
        self.tested: set[str] = set()
        self.measured: set[str] = set()
        self.outer: set[str] = set()
        self.inputs: dict[e.Env | e.Section | e.Key, None] = {}
        self.keys: set[str] = set()
        self.optional: set[tuple[type, str]] = set()
        self.tallied: set[str] = set()
        self.outer_measured: set[str] = set()
        self.optional_lets: set[str] = set()
        self.lazy: set[str] = set()
        self.lazy_uses: Counter[str] = Counter()
        self.kinds: set[type] = set()
        self.placed = self.absolute = self.calls_out = self.follows_labels = self.has_regions = False
        self.reads_outer_bytes = self.reads_parent = self.stores_window_size = False
        self.is_data_driven = definition.semantics.data_driven
        self.size = 0
        self._visit([(definition.type, definition.in_bits)])
        self.is_live = definition.is_fetched or bool(self.lazy) or e.Own in self.kinds
        self.kinds.update([e.Outer] * self.is_live)

    def _visit(self, stack: list[tuple[Node, bool]]) -> None:
        while stack:
            node, in_bits = stack.pop()
            self.kinds.add(type(node))
            self.size += 1
            if type(node) in _PASSIVE or self._note(node, in_bits):
                in_bits = in_bits or type(node) is t.Bits
                for child in children(node):
                    stack.append((child, in_bits))
        self.looks_ahead = not self.kinds.isdisjoint((e.Peek, e.BytesLeft, e.WindowEnd))

    def _note_tallied(self, node: Node) -> Node | None:
        """Note `record.member` as read by a tally only, so that not every run must keep that record's values."""
        if not (isinstance(node, e.Attr) and isinstance(node.base, e.Ref)):
            return None
        self.tallied |= {node.base.name, node.name}
        return e.Present(node.base)

    def _note(self, node: Node, in_bits: bool) -> bool:
        """Note what one node uses, and return whether its children must be visited too."""
        match node:
            case e.Const():
                return False
            case e.Ref(name):
                self.refs.add(name)
            case m.Field():
                self.placed |= node.placement.at is not None and not in_bits
                self.absolute |= node.placement.absolute
                self.stores_window_size |= bool(node.value and nodes_of((e.BytesLeft, e.WindowEnd), node.value))
                if node.placement.region or node.placement.pool:
                    self.has_regions = True
                    self.kinds.add(e.Outer)
            case m.If(is_lazy=True):
                self.lazy.update(member.name or "" for member in members_of(node.then))
                self.lazy_uses.update(part.name for part in walk(node) if isinstance(part, t.Named))
                self.outer.update(self.lazy, (part.name for part in walk(node) if isinstance(part, e.Ref)))
            case m.Let(name, value) if needs_inputs(value):
                self.optional_lets.add(name)
            case e.Fetch(_, name):
                self.attrs.add(name)
                self.outer.add(name)
            case e.Outer(root=False) | m.Region("parent"):
                self.reads_parent = True
            case t.Ending(consumed=False):
                self.kinds.add(e.Peek)
            case t.Named(name):
                self.uses[name] = self.uses.get(name, 0) + 1
            case e.Attr(base, name):
                self.attrs.add(name)
                self.outer.update([name] if isinstance(base, e.Outer) else [])
            case e.CountOf(e.Attr(e.Outer(is_root), name)):
                self.reads_parent |= not is_root
                self.outer.add(name)
                self.kinds.add(e.Outer)
                return False
            case e.Present(e.Ref(name)) | e.CountOf(e.Ref(name)):
                self.tested.add(name)
                return False
            case e.CountOf() if tally := as_tally(node):
                self.outer.add(tally.array)
                self.kinds.add(e.Outer)
                self.tallied |= {tally.array, *(part.name for part in walk(tally.key) if isinstance(part, e.Attr))}
                parts = filter(None, (tally.wanted, tally.stop))
                self._visit([(rewrite(part, self._note_tallied), in_bits) for part in parts])
                return False
            case e.Present(e.Env(name) | e.Section(name) | e.Key(name) as member):
                self.optional.add((type(member), name))
                self.keys.update([name] * isinstance(member, e.Key))
                return False
            case e.Key(name):
                self.keys.add(name)
                self.inputs[node] = None
            case e.Present(member):
                while isinstance(member, e.Attr):
                    member = member.base
                self.tested.update([member.name] if isinstance(member, e.Ref) else [])
            case e.Extent(owner=owner):
                self.reads_outer_bytes |= owner is not None
            case e.Stored(name, owner) | e.OffsetOf(name, owner):
                self.reads_outer_bytes |= owner is not None and isinstance(node, e.Stored)
                (self.outer if owner else self.measured).add(name)
                self.outer_measured.update([name] if owner else [])
            case e.LabelValue(forward=True) | e.Between():
                self.follows_labels = True
            case e.Function(pure=False) | e.Signature():
                self.calls_out = not self.is_data_driven
            case e.Env() | e.Section():
                self.inputs[node] = None
        return True


class Reach:
    """The features and names that a root uses, over all the definitions that it reaches.

    `recursive` holds the definitions from which one that contains itself is reached.

    `outward` holds those from which one is reached that reads an enclosing record: they are passed an `Enclosure`.
    In those that are `waiting`, or below them, a value may have to wait for that or for its window's end. Those that
    are `deferring` are these and the ones in which it may wait for a later label.
    Those that are `live` reach a lazy member, or a record that one may ask for. `lazy` has the names of such members,
    and `deep` those of the fields that lead to one.
    Those that are `indexed` are passed the index of the nearest element.
    Those that are `looking` reach a `Lookahead`, and those that are `measuring` one that needs the window's end.
    `branching` has those whose uses of each other may double the work at each level, with the number of calls
    that entering one stands for.
    """

    def __init__(self, module: Module, root: Definition) -> None:
        self.usages = {root.name: Usage(root)}
        users: dict[str, list[str]] = {root.name: []}
        keys = [root.name]
        for key in keys:
            for used in self.usages[key].uses:
                if used not in self.usages:
                    self.usages[used] = Usage(module.definitions[used])
                    keys.append(used)
                users.setdefault(used, []).append(key)
        usages = self.usages.values()
        self.attrs: set[str] = set().union(*(usage.attrs for usage in usages))
        self.kinds: set[type] = set().union(*(usage.kinds for usage in usages))
        self.tallied: set[str] = set().union(*(usage.tallied for usage in usages))
        self.keys: set[str] = set().union(*(usage.keys for usage in usages))
        self.optional: set[tuple[type, str]] = set().union(*(usage.optional for usage in usages))
        self.optional_lets: set[str] = set().union(*(usage.optional_lets for usage in usages))
        self.placed = any(usage.placed for usage in usages)
        self.calls_out = any(usage.calls_out for usage in usages)
        self.is_data_driven = any(usage.is_data_driven for usage in usages)
        self.has_regions = any(usage.has_regions for usage in usages)
        self.reads_outer_bytes = any(usage.reads_outer_bytes for usage in usages)
        self.absolute = any(usage.absolute for usage in usages)

        self.outer: set[str] = set().union(*(usage.outer for usage in usages))
        self.outer_measured: set[str] = set().union(*(usage.outer_measured for usage in usages))

        def with_users(keys: list[str]) -> set[str]:
            found = set(keys)
            for key in keys:
                keys += [user for user in users[key] if user not in found]
                found.update(users[key])
            return found

        self.outward = with_users([key for key, usage in self.usages.items() if e.Outer in usage.kinds])
        self.indexed = with_users([key for key, usage in self.usages.items() if e.ElementIndex in usage.kinds])
        self.live = with_users([key for key, usage in self.usages.items() if usage.is_live])
        self.deep = frozenset(_holders(module, root, self.live))
        self.lazy: set[str] = set().union(*(usage.lazy for usage in usages))
        self.looking = with_users([key for key, it in self.usages.items() if it.looks_ahead or e.Substream in it.kinds])
        self.measuring = with_users([key for key, it in self.usages.items() if it.kinds & {e.BytesLeft, e.WindowEnd}])
        self.waiting = self.outward | with_users([key for key, it in self.usages.items() if it.stores_window_size])
        self.deferring = self.waiting | with_users([key for key, usage in self.usages.items() if usage.follows_labels])

        # A lazy member is not part of its record's call, and is held to the limits by what evaluates it.
        called = {key: Counter(usage.uses) - usage.lazy_uses for key, usage in self.usages.items()}
        waiting = {key: len(uses) for key, uses in called.items()}
        finished = [key for key, count in waiting.items() if not count]
        for key in finished:
            for user in (user for user in users[key] if key in called[user]):
                waiting[user] -= 1
                finished += [user] if not waiting[user] else []
        self.recursive = self.usages.keys() - set(finished)

        calls: dict[str, int] = {}
        self.branching: dict[str, int] = {}
        for key in (*finished, *self.recursive):
            uses = called[key].items()
            own = 1 + sum(times * calls.get(used, 0) for used, times in uses if used not in self.branching)
            if key not in self.recursive:
                calls[key] = own
            if key in self.recursive or own > _FEW_CALLS or any(used in self.branching for used, _ in uses):
                self.branching[key] = own


def _holders(module: Module, root: Definition, keys: set[str]) -> Iterator[str]:
    """The names of the fields, in the definitions with these keys, whose types use one of them."""
    for key in keys:
        for field in walk(root if key == root.name else module.definitions[key]):
            if isinstance(field, m.Field) and field.name:
                uses = (node.name for node in walk(field.type) if isinstance(node, t.Named))
                yield from () if keys.isdisjoint(uses) else [field.name]
