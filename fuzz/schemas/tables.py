"""The piece for tables: rows whose members lie in an outer struct or in a pool, so that their offsets come late."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from fuzz.schemas.checksums import checksum
from fuzz.schemas.layout import Members, Type, record_of
from fuzz.schemas.pieces import _array, _count, _one, piece
from fuzz.schemas.scalars import U8, Integer, sized
from fuzz.schemas.values import Role, Source, Value
from fuzz.schemas.writer import Writer


class Head(NamedTuple):
    """A row's own fields: their text, the prefix of `at` and `n`, and their value for an offset and a count."""

    text: str
    prefix: str
    of: Callable[[Source, int, int], Value]


def _head(w: Writer, number: Integer, is_after_rows: bool) -> Head:
    """An offset and a count, with some of the things that read them."""
    text = f"at: {number.text}{w.choice(['', '', ' @requires(this < 0x800000)'])}; n: u8;"
    is_nested, extras = w.random() < 0.3, w.choice([0, 0, 1, 2, 3])
    inner = checksum(w, "inner", "@self[..inner]") if is_nested and w.random() < 0.5 else None
    prefix = "where." * is_nested
    if is_nested:
        check = "assert at > 0;" * (is_after_rows and w.random() < 0.5)
        text = f"where: {w.declare('struct', f' {{ {text} {check} {inner.text if inner else ""} }}')};"
    text += " ".join(
        [
            f" stop: {number.text} = {prefix}at + {prefix}n;",
            "let twice = stop * 2;",
            f"low: u8 = twice % 256; assert twice >= {prefix}at;",
        ][:extras]
    )
    outer = checksum(w, "outer", "@self[..outer]") if w.random() < 0.3 else None

    def of(source: Source, at: int, count: int) -> Value:
        fields = {"at": number.of(at, Role.OFFSET), "n": U8.of(count, Role.INFERRED)}
        fields |= {"inner": inner.of(record_of(source, **fields).data)} if inner else {}
        fields = {"where": record_of(source, **fields)} if is_nested else fields
        stop = at + count
        derived = {"stop": number.of(stop), "twice": Value(stop * 2, b""), "low": U8.of(stop * 2 % 256)}
        fields |= {name: value.fixed(Role.COMPUTED) for name, value in list(derived.items())[:extras]}
        fields |= {"outer": outer.of(record_of(source, **fields).data)} if outer else {}
        return record_of(source, **fields)

    return Head(f"{text} {outer.text if outer else ''}", prefix, of)


@piece
def table(w: Writer) -> Members:
    """Rows whose members lie after the table, or in a pool that comes before it, after it or at an offset."""
    w.module.has_placed_members = True
    number, multiple, home = sized(w, 3, 4), w.choice([1, 1, 4]), w.choice(["struct", "before", "after", "placed"])
    head, is_shared = _head(w, number, home == "struct"), home != "struct" and w.random() < 0.3
    content = _array(w, f"{head.prefix}n", least=1, most=20)
    region = "@parent" if home == "struct" else "@parent.heap"
    item = f"item: {content.text} @at({head.prefix}at) @in({region}) @align({multiple});"
    row = w.declare("struct", f" {{ {head.text} {item} }}")
    pool = f"heap: pool @size(size){' @at(start)' * (home == 'placed')}{' @shared' * is_shared};"
    rows = f"rows: [{row}; count];"
    top = "count: u8;" + f" size: {number.text};" * (home != "struct") + f" start: {number.text};" * (home == "placed")
    is_read = w.random() < 0.3
    top += f" far: u8 = @sum([it.{head.prefix}at for it in rows]) % 256;" * is_read
    body = {"struct": rows, "before": f"{pool} {rows}"}.get(home, f"{rows} {pool}")
    check = checksum(w, "total", "@self[..total]") if home in ("before", "after") and w.random() < 0.4 else None

    def draw(source: Source) -> Value:
        items = source.repeat(content.draw, source.count(9))
        end = (
            1
            + is_read
            + number.size * {"struct": 0, "placed": 2}.get(home, 1)
            + len(items) * len(head.of(source, 0, 0).data)
        )
        origin, heap, offsets, gaps = end * (home == "struct"), bytearray(), {}, []
        keys = [value.data if is_shared else n for n, value in enumerate(items)]
        for n in source.sample(range(len(items)), len(items)) if source.dirty else range(len(items)):
            if keys[n] not in offsets:
                gaps.append(source.gap(4 * source.dirty * source.randint(0, 1)))
                heap += gaps[-1]
                heap += bytes(-(origin + len(heap)) % multiple)
                offsets[keys[n]] = origin + len(heap)
                heap += items[n].data
        table = []
        for key, value in zip(keys, items, strict=True):
            own = head.of(source, offsets[key], _count(value))
            table.append(Value(own.content | {"item": value}, own.data))
        fields = {"count": U8.of(len(items), Role.INFERRED)}
        fields |= {"size": number.of(len(heap), Role.OFFSET)} if home != "struct" else {}
        fields |= {"start": number.of(end, Role.OFFSET)} if home == "placed" else {}
        fields |= {"far": U8.of(sum(offsets[key] for key in keys) % 256, Role.COMPUTED)} if is_read else {}
        parts = [b"".join(value.data for value in table), bytes(heap)]
        data = b"".join([*(value.data for value in fields.values()), *parts[:: -1 if home == "before" else 1]])
        fields["rows"] = Value(table, parts[0])
        if check:
            data += fields.setdefault("total", check.of(data)).data
        return Value(fields, data, gaps=tuple(gaps))

    return _one(w, Type(w.declare("struct", f" {{ {top} {body} {check.text if check else ''} }}"), draw))
