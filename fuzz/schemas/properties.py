"""What must hold for every drawn schema. `PROPERTIES` lists the checks, and `check` runs one."""

from __future__ import annotations

import json
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache, reduce
from random import Random
from typing import Any

import binschema
from binschema import EncodeError, Schema
from binschema.errors import Code
from fuzz.schemas.columns import compare_columns
from fuzz.schemas.signatures import inputs_for
from fuzz.schemas.strategy import Case, Recipe, build, shrink
from fuzz.schemas.values import Keys, Role, Source, Value, optional, speller
from fuzz.schemas.views import compare, compare_edit, compare_screen
from fuzz.schemas.waiting import stamp

PATCHES_PER_SAMPLE = 2
DERIVED = (Role.INFERRED, Role.OFFSET, Role.COMPUTED)


class Refused(Exception):
    """A patch was refused though it had room to succeed. That harms nothing, so it is counted and is no failure."""


class Trial:
    """One property's run on one case. `inputs` holds what the latest call was given, for the report.

    `keys` has the keyword arguments that every call needs.
    """

    def __init__(self, case: Case, counts: Counter[str]) -> None:
        self.case = case
        self.counts = counts
        self.random = Random(case.recipe.seed)
        self.inputs: dict[str, Any] = {}
        self.keys = inputs_for(case.text)

    @property
    def schema(self) -> Schema:
        return _load(self.case.text)

    def encode(self, values: Any, **options: Any) -> bytes:
        self.inputs = {"values": values, **options}
        return self.schema.encode(values, **options, **self.keys)

    def expect(self, what: str, values: Any, data: bytes, **options: Any) -> None:
        actual = self.encode(values, **options)
        assert actual == data, f"{what}: wrong bytes\n  expected {data.hex()}\n  actual   {actual.hex()}"


@lru_cache(maxsize=64)
def _load(text: str) -> Schema:
    return binschema.loads(text, functions={"stamp": stamp})


def _path(keys: Keys) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")


def _compare(what: str, expected: Value, actual: Any, ignored: tuple[Role, ...] = (), keys: Keys = ()) -> None:
    if expected.role in ignored:
        return
    content = expected.content
    if isinstance(content, dict):
        is_same = isinstance(actual, dict) and {key for key in actual if key[0] != "$"} == set(content)
    elif isinstance(content, list):
        is_same = isinstance(actual, list) and len(actual) == len(content)
    else:
        is_same = type(actual) is type(content) and actual == content
    assert is_same, f"{what}\n  `{_path(keys)}` is {actual!r}, not {expected.tree()!r}"
    for key, child in expected.children():
        _compare(what, child, actual[key], ignored, (*keys, key))


def encodes(trial: Trial) -> None:
    """Valid values, in any spelling, give the right bytes, which verify and decode to those values."""
    sample, random = trial.case.sample(), trial.random
    trial.expect("plain values", sample.tree(), sample.data)
    report = trial.schema.verify(sample.data, exact=True, **trial.keys)
    assert report.ok and not report.skipped, f"what was encoded does not verify\n  {report.failed or report.skipped}"
    _compare("a value decodes differently", sample, trial.schema.decode(sample.data, **trial.keys))
    trial.expect("values from JSON", json.loads(binschema.to_json(sample.tree())), sample.data)
    for share in (0.1, 1):
        trial.expect("other spellings", sample.tree(spell=speller(random, share)), sample.data)

    records = [it for it in sample.walk() if isinstance(it[1].content, dict) and it[1].role is not Role.COMPUTED]
    keys, record = random.choice(records)
    members = dict(record.content)
    # With a member left out the number of keys is right, which must not hide the unknown one.
    members.pop(random.choice([*members, None]), None)
    misspelt = sample.with_value(keys, replace(record, content=members | {"unknown": Value(1, b"")}))
    try:
        trial.encode(misspelt.tree(spell=speller(random, random.choice([0, 1]))))
    except EncodeError:
        return
    raise AssertionError("an unknown key was not refused")


def infers(trial: Trial) -> None:
    """Omitting inferable fields, whether all, one or some, gives the same bytes, and so do stale computed ones."""
    sample, random = trial.case.sample(), trial.random
    trial.expect("all omitted", sample.tree(optional), sample.data)
    roles = (Role.DEFAULTED, Role.INFERRED, Role.COMPUTED)
    names = sorted({keys[-1] for keys, value in sample.walk() if value.role in roles})
    for chosen in random.sample(names, min(len(names), 4)):
        trial.expect("one omitted", sample.tree(lambda name, v, c=chosen: name == c and v.role in roles), sample.data)
    some = sample.tree(lambda _, value: value.role in roles and random.random() < 0.5, speller(random, 0.5))
    trial.expect("some omitted, in other spellings", some, sample.data)
    if trial.case.has_placed_members:
        trial.expect("offsets omitted", sample.tree(lambda _, value: value.role is Role.OFFSET), sample.data)
        try:
            data = trial.encode(sample.tree(lambda _, value: value.role is Role.OFFSET and random.random() < 0.5))
        except EncodeError as error:
            # A member that goes last can enlarge its struct, up to one whose offset is given.
            if error.code != Code.OVERLAP:
                raise
        else:
            _compare(
                "omitting some offsets harmed a value",
                sample,
                trial.schema.decode(data, **trial.keys),
                (Role.FACTOR, *DERIVED),
            )

    def stale(value: Value, plain: Any) -> Any:
        if value.role is not Role.COMPUTED or isinstance(plain, dict):
            return plain
        return plain[::-1] if isinstance(plain, bytes) else plain ^ 1

    trial.expect("stale values", sample.tree(spell=stale), sample.data)


def keeps(trial: Trial) -> None:
    """Data with junk in its gaps decodes, and `keep=True` gives it back."""
    for sample in (trial.case.sample(), trial.case.sample(dirty=True)):
        trial.inputs = {"data": sample.data.hex()}
        tree = trial.schema.decode(sample.data, exact=True, **trial.keys)
        _compare("a value decodes differently", sample, tree)
        trial.expect("decoded values", tree, sample.data, keep=True)


def patches(trial: Trial) -> None:
    """A patch sets its value and keeps every other, and the bytes that no field owns; or it is refused.

    Each new value fits its field, so a refusal is a failure unless a member is placed or a length has two fields.
    """
    refusals = []
    for dirty in (False, True):
        sample = trial.case.sample(dirty)
        # By name, so that the elements of a long array do not crowd out the other members.
        by_name = defaultdict(list)
        for keys, value in sample.walk():
            if value.redraw:
                by_name[tuple(key if isinstance(key, str) else 0 for key in keys)].append((keys, value))
        for group in trial.random.sample(list(by_name.values()), min(len(by_name), PATCHES_PER_SAMPLE)):
            try:
                _patch(trial, sample, *trial.random.choice(group), dirty)
            except Refused as refusal:
                refusals.append((refusal, trial.inputs))
    if refusals:
        refusal, trial.inputs = refusals[0]
        raise refusal


def _patch(trial: Trial, sample: Value, keys: Keys, old: Value, dirty: bool) -> None:
    case, random = trial.case, trial.random
    new = old.redraw(Source(random.getrandbits(32), random.choice([2, 8, case.recipe.budget])))
    trailing = b"" if case.is_open else random.choice([b"", b"\xf1trailing\xf2"])
    before, changes = sample.data + trailing, {_path(keys): new.tree(optional, speller(random, 0.2))}
    trial.inputs = {"data": before.hex(), "changes": changes}
    trial.counts["patches"] += 1
    try:
        after = trial.schema.patch(before, changes, **trial.keys)
    except EncodeError as error:
        if not case.has_placed_members and not any(value.role is Role.FACTOR for _, value in sample.walk()):
            raise
        trial.counts["refused"] += 1
        raise Refused(error) from error
    trial.inputs["result"] = after.hex()
    expected = sample.with_value(keys, new)
    _compare("a patch harmed a value", expected, trial.schema.decode(after, **trial.keys), (Role.FACTOR, *DERIVED))
    has_stayed = case.has_placed_members and after.startswith(trailing, len(sample.data))
    assert has_stayed or after.endswith(trailing), "a patch lost the trailing bytes"
    assert "@slack" not in case.text or len(after) == len(before), "a patch changed the size of data with slack"

    holders = [value for at, value in sample.walk() if at == keys[: len(at)]]
    # A member that shares its bytes must move, whatever its size.
    is_leaf = not isinstance(old.content, list) and "@shared" not in case.text
    is_in_place = is_leaf and len(new.data) == len(old.data) and not any(value.has_codec for value in holders)
    assert not is_in_place or len(after) == len(before), "a patch of the same size changed the data's size"
    # What lies under a codec may show in the old bytes, and be compressed in the new.
    hidden = [keys, *(at for at, value in sample.walk() if value.has_codec and at == keys[: len(at)])]
    for at, value in sample.walk() if dirty else ():
        for run in value.gaps + value.padding * is_in_place if all(at[: len(it)] != it for it in hidden) else ():
            if len(run) >= 4 and (offset := before.find(run)) >= 0:
                is_kept = after.startswith(run, offset) if is_in_place else run in after
                assert is_kept, f"a patch lost bytes that no field owns\n  {run.hex()} at {offset}"

    if not (dirty or case.has_placed_members or any(value.role is Role.FACTOR for _, value in expected.walk())):
        fresh = trial.schema.encode(expected.tree(optional), **trial.keys) + trailing
        assert after == fresh, f"a patch differs from encoding the same values\n  which gives {fresh.hex()}"


def contradicts(trial: Trial) -> None:
    """Values that may contradict each other are refused, or give bytes that verify and hold what was given."""
    sample, random = trial.case.sample(), trial.random
    by_name = defaultdict(list)
    for keys, value in sample.walk():
        if keys and value.role is not Role.COMPUTED and type(value.content) in (int, bytes, list):
            by_name[tuple(key for key in keys if isinstance(key, str))].append((keys, value))
    for _ in range(4):
        groups = random.sample(list(by_name.values()), min(len(by_name), random.randint(1, 3)))
        chosen = dict(map(random.choice, groups))
        changes = {keys: _distorted(old, random) for keys, old in chosen.items() if not _lies_in(keys, chosen)}
        expected = reduce(lambda whole, change: whole.with_value(*change), changes.items(), sample)
        share, is_patch = random.choice([0, 0.5, 1]), random.random() < 0.5
        try:
            if is_patch:
                paths = {_path(keys): new.tree() for keys, new in changes.items()}
                trial.inputs = {"data": sample.data.hex(), "changes": paths}
                data = trial.schema.patch(sample.data, paths, **trial.keys)
            else:
                data = trial.encode(
                    expected.tree(lambda _, it, share=share: it.is_optional and random.random() < share)
                )
        except EncodeError:
            continue
        trial.inputs["result"] = data.hex()
        sets_size = is_patch and any(new.role is not Role.GIVEN for new in changes.values())
        _compare_given(expected, trial.schema.decode(data, **trial.keys), sets_size)


def _lies_in(keys: Keys, others: Iterable[Keys]) -> bool:
    return any(keys[: len(other)] == other != keys for other in others)


def _distorted(value: Value, random: Random) -> Value:
    """A nearby number, or an array with an element more or less."""
    old = value.content
    if isinstance(old, int):
        return replace(value, content=random.choice([0, old + 1, max(old - 1, 0), old * 2, old // 2, old + 4]))
    return replace(value, content=random.choice([old[:-1], old + old[-1:], old + old, old[:0]]))


def _compare_given(expected: Value, actual: Any, sets_size: bool, keys: Keys = ()) -> None:
    """Compare the values that nothing derives, of the members that both have: a branch may have changed.

    Zeros at the end of a byte string do not count, as they may be fill. Nor do elements that an array gains from
    its window's fill in a patch that `sets_size`.
    """
    content = expected.content
    if isinstance(content, bytes) and isinstance(actual, bytes):
        content, actual = content.rstrip(b"\0"), actual.rstrip(b"\0")
    # The same may be spelled for another type, if it is an enum's number or its branch has changed.
    if expected.role is not Role.GIVEN or type(content) is not type(actual):
        return
    if isinstance(content, dict):
        # A scaled number is rounded, and a `let` beside its field is stale.
        children = [(key, it) for key, it in content.items() if key in actual and not key.startswith("scaled")]
    else:
        is_list = isinstance(content, list)
        is_same = len(actual[: len(content)] if sets_size else actual) == len(content) if is_list else actual == content
        assert is_same, f"a contradiction was let through\n  `{_path(keys)}` is {actual!r}, not {expected.tree()!r}"
        children = expected.children()
    for key, child in children:
        _compare_given(child, actual[key], sets_size, (*keys, key))


def streams(trial: Trial) -> None:
    """Two frames that arrive in pieces are read as each decodes alone."""
    if trial.case.is_open:
        return
    data, reader, step = (
        trial.case.sample(dirty=True).data,
        trial.schema.reader(**trial.keys),
        trial.random.choice([1, 7, 100]),
    )
    trial.inputs = {"data": data, "step": step}
    stream, value = data * 2, trial.schema.decode(data, **trial.keys)
    events = [event for at in range(0, len(stream), step) for event in reader.feed(stream[at : at + step])]
    assert repr(events) == repr([binschema.Frame(at, len(data), value) for at in (0, len(data))]), "wrong frames"


def views(trial: Trial) -> None:
    """A view has the values that decoding gives."""
    data = trial.case.sample(dirty=True).data
    trial.inputs = {"data": data.hex()}
    compare(trial.schema, data, trial.random, **trial.keys)


def columns(trial: Trial) -> None:
    """An array's columns have the values that decoding gives, and its checks, also after a byte is changed."""
    data = bytearray(trial.case.sample(dirty=True).data)
    for _ in range(2):
        trial.inputs = {"data": data.hex()}
        compare_columns(trial.schema, bytes(data), **trial.keys)
        compare_screen(trial.schema, bytes(data))
        if data:
            data[trial.random.randrange(len(data))] ^= 1 << trial.random.randrange(8)


def edits(trial: Trial) -> None:
    """Setting members through a view gives the bytes that `patch` gives, unless a size would change."""
    sample, random = trial.case.sample(dirty=True), trial.random
    members = [(keys, value) for keys, value in sample.walk() if value.redraw and keys]
    for keys, old in random.sample(members, min(len(members), 2 * PATCHES_PER_SAMPLE)):
        drawn = (old.redraw(Source(random.getrandbits(32), trial.case.recipe.budget)) for _ in range(8))
        new = min(drawn, key=lambda value: len(value.data) != len(old.data))
        trial.inputs = {"data": sample.data.hex(), "changes": {_path(keys): new.tree(optional)}}
        keeps_size = len(new.data) == len(old.data) and not isinstance(old.content, list | dict)
        keeps_size &= not any(value.has_codec for at, value in sample.walk() if at == keys[: len(at)])
        trial.counts["edits"] += compare_edit(
            trial.schema, sample.data, {keys: new.tree(optional)}, keeps_size, **trial.keys
        )


PROPERTIES: dict[str, Callable[[Trial], None]] = {
    function.__name__: function
    for function in (encodes, infers, keeps, patches, contradicts, streams, views, columns, edits)
}


def failure(name: str, recipe: Recipe, counts: Counter[str] | None = None) -> tuple[Exception, Trial] | None:
    """What a property raised for a recipe, or None if it holds."""
    trial = Trial(build(recipe), Counter() if counts is None else counts)
    try:
        with warnings.catch_warnings(action="ignore"):
            PROPERTIES[name](trial)
    except Exception as error:
        return error, trial
    return None


def kind_of(error: Exception) -> str:
    """What tells one fault from another: the failed assertion's first line, or the error's class and code."""
    if isinstance(error, AssertionError):
        return str(error).partition("\n")[0]
    return f"{type(error).__name__} {getattr(error, 'code', '')}".strip()


def explain(name: str, recipe: Recipe, error: Exception) -> tuple[str, Exception]:
    """A report on the smallest recipe that fails in the same way, and that recipe's error."""
    kind = kind_of(error)
    recipe = shrink(recipe, lambda other: (found := failure(name, other)) is not None and kind_of(found[0]) == kind)
    error, trial = failure(name, recipe)
    inputs = [f"{key} = {value!r:.2000}" for key, value in trial.inputs.items()]
    lines = [f"`{name}` fails: {type(error).__name__}: {error!s:.2000}", trial.case.text, *inputs, repr(recipe)]
    return "\n".join(lines), error


def check(name: str, recipe: Recipe, counts: Counter[str] | None = None) -> None:
    """Raise an `AssertionError` with a minimal schema and its values, unless the property holds."""
    if (found := failure(name, recipe, counts)) and not isinstance(found[0], Refused):
        report, error = explain(name, recipe, found[0])
        raise AssertionError(report) from error
