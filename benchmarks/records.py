"""Decoding and encoding many records, and one small packet."""

import random
from functools import partial
from pathlib import Path

import binschema
from benchmarks import kaitai, layouts
from benchmarks.measure import agree, best_times, duration, header, row, verdict

COUNT = 100_000
CALLS = 10_000
ROUNDS = 20
FLOORS = {"fixed": (layouts.decode_fixed, layouts.encode_fixed), "tlvs": (layouts.decode_tlvs, layouts.encode_tlvs)}
BEST = "best peer"
DECODING = {"fixed": {BEST: 3, "floor": 0.8}, "tlvs": {"compiled construct": 3, "Kaitai": 2, "floor": 0.8}}


def samples(count: int) -> dict[str, dict]:
    rng = random.Random(1)
    widths = dict(zip(layouts.FIXED_KEYS, (32, 32, 16, 16, 8, 8), strict=True))
    fixed = [{key: rng.getrandbits(bits) for key, bits in widths.items()} for _ in range(count)]
    values = [rng.randbytes(rng.randint(0, 32)) for _ in range(count)]
    tlvs = [{"tag": rng.getrandbits(8), "length": len(value), "value": value} for value in values]
    return {"fixed": {"count": count, "items": fixed}, "tlvs": {"count": count, "items": tlvs}}


def _as_tree(parsed, keys) -> dict:
    items = parsed["items"] if isinstance(parsed, dict) else parsed.items
    return {
        "count": len(items),
        "items": [{k: i[k] if isinstance(i, dict) else getattr(i, k) for k in keys} for i in items],
    }


def _report(work: str, times: dict[str, float], ours: list[str], leads: dict[str, float]) -> None:
    """Print a row for each of `ours`, which must be so many times as fast as each one that `leads` names."""
    others = ", ".join(f"{name} {duration(time)}" for name, time in times.items() if name not in ours)
    times = times | {BEST: min(time for name, time in times.items() if name not in (*ours, "floor"))}
    leads = {other: lead for other, lead in leads.items() if other in times}
    target = "; ".join(
        f"{lead}x {other}" if lead > 1 else f"{1 / lead}x {other}'s time" for other, lead in leads.items()
    )
    for name in ours:
        floor = f"{times[name] / times['floor']:.2f}x" if "floor" in times else ""
        is_met = all(times[other] / times[name] >= lead for other, lead in leads.items())
        row(
            work,
            name,
            duration(times[name]),
            f"{times[BEST] / times[name]:.1f}x",
            floor,
            target,
            verdict(is_met),
            others,
        )
        work = others = target = ""


def run(folder: Path) -> None:
    parsers = kaitai.parsers(FLOORS)
    header("work", "schema", "time", "lead on best peer", "time over floor", "target", "", "others")
    for name, tree in samples(COUNT).items():
        ours = {file.suffix: binschema.load(file) for file in sorted(layouts.SCHEMAS.glob(f"{name}.*"))}
        plain, struct_type = layouts.CONSTRUCTS[name], layouts.CSTRUCTS[name]
        compiled, (decode, encode) = plain.compile(), FLOORS[name]
        data = encode(tree)

        decoders = {
            "floor": decode,
            "construct": plain.parse,
            "compiled construct": compiled.parse,
            "cstruct": struct_type,
        }
        decoders |= {"Kaitai": parsers[name].from_bytes} if parsers else {}
        decoders |= {suffix: schema.decode for suffix, schema in ours.items()}
        agree(name, {"given": tree} | {k: _as_tree(f(data), tree["items"][0]) for k, f in decoders.items()})
        times = best_times({key: partial(call, data) for key, call in decoders.items()}, ROUNDS)
        _report(f"decode {name}", times, list(ours), DECODING[name])

        encoders = {"floor": encode, "construct": plain.build, "compiled construct": compiled.build}
        encoders |= {suffix: schema.encode for suffix, schema in ours.items()}
        calls = {key: partial(call, tree) for key, call in encoders.items()} | {"cstruct": struct_type(data).dumps}
        agree(name, {key: call() for key, call in calls.items()})
        _report(f"encode {name}", best_times(calls, ROUNDS), list(ours), {BEST: 5})
    _packet()


def _packet() -> None:
    ours = {file.suffix: binschema.load(file) for file in sorted(layouts.SCHEMAS.glob("packet.*"))}
    compiled, data = layouts.CONSTRUCTS["packet"].compile(), bytes.fromhex("51 3412 01 78563412")
    parsed = compiled.parse(data)
    theirs = {key: value for key, value in {**parsed.head, **parsed}.items() if key not in ("head", "_io")}
    trees = {suffix: schema.decode(data) for suffix, schema in ours.items()}
    flat = {suffix: {**tree.get("head", {}), **tree} for suffix, tree in trees.items()}
    agree("packet", {"construct": theirs} | {key: {name: tree[name] for name in theirs} for key, tree in flat.items()})
    agree(
        "packet", {"construct": compiled.build(parsed)} | {key: ours[key].encode(tree) for key, tree in trees.items()}
    )
    decodes = {"compiled construct": (compiled.parse, data)} | {key: (s.decode, data) for key, s in ours.items()}
    encodes = {"compiled construct": (compiled.build, parsed)} | {
        key: (s.encode, trees[key]) for key, s in ours.items()
    }
    for work, calls in (("decode one packet", decodes), ("encode one packet", encodes)):
        times = best_times({key: partial(_repeat, *call) for key, call in calls.items()}, ROUNDS)
        _report(work, {key: time / CALLS for key, time in times.items()}, list(ours), {"compiled construct": 3})


def _repeat(call, argument) -> None:
    for _ in range(CALLS):
        call(argument)
