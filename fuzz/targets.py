"""The targets. Each reads one byte string, so that a finding is a file and can be run again."""

from __future__ import annotations

import json
from collections.abc import Callable
from contextlib import suppress
from random import Random
from typing import NamedTuple

import binschema
from binschema.base.text_encoding import decode_text
from binschema.formats.images import read_image, write_image
from binschema.formats.values import env_file, value_files
from fuzz import mutation, properties, seeds

_DIVIDER = b"\n---\n"
_IMAGE_FORMATS = ("ihex", "srec", "ti-txt")


class Target(NamedTuple):
    """`check` raises for a finding. `mutate` is a change that knows the input's shape, beside the fuzzer's own."""

    check: Callable[[bytes], object]
    seeds: Callable[[], list[bytes]]
    mutate: Callable[[Random, bytes], bytes] | None = None


def _language(language: str) -> Target:
    """The input is a schema, a line `---`, and data for it."""

    def check(given: bytes) -> None:
        text, _, data = given.partition(_DIVIDER)
        properties.any_text(text, language, data)

    def mutate(random: Random, given: bytes) -> bytes:
        text, _, data = given.partition(_DIVIDER)
        if random.random() < 0.25:
            at = random.randint(0, len(data))
            small = bytes(random.choices([0, 0, 1, 2, 3, 10, 65, 128, 255], k=random.choice([0, 1, 1, 8])))
            return text + _DIVIDER + data[:at] + small + data[at + 1 :]
        others = [other for other, _ in seeds.texts(language)]
        return mutation.text(random, text.decode(errors="replace"), others).encode() + _DIVIDER + data

    return Target(check, lambda: [text.encode() + _DIVIDER + data for text, data in seeds.texts(language)], mutate)


def _headed(check: Callable[[str, bytes], object], bodies: Callable[[], dict[str, bytes]]) -> Target:
    """The input's first line is one of the keys of `bodies`, and says how to read the rest."""
    known: dict[str, bytes] = {}

    def run(given: bytes) -> None:
        head, _, body = given.partition(b"\n")
        if not known:
            known.update(bodies())
        if (name := head.decode("latin-1")) in known:
            check(name, body)

    return Target(run, lambda: [name.encode() + b"\n" + body for name, body in bodies().items()])


def _decode(name: str, data: bytes) -> None:
    properties.any_bytes(seeds.samples()[name][0], data)


def _trees() -> dict[str, bytes]:
    return {name: binschema.to_json(schema.decode(data)).encode() for name, (schema, data) in seeds.samples().items()}


def _encode(name: str, text: bytes) -> None:
    try:
        values = json.loads(text)
    except ValueError, RecursionError:
        return
    properties.any_values(seeds.samples()[name][0], values)


def _mutate_tree(random: Random, given: bytes) -> bytes:
    head, _, body = given.partition(b"\n")
    try:
        return head + b"\n" + json.dumps(mutation.tree(random, json.loads(body))).encode()
    except ValueError, RecursionError:
        return given


def _value_file(notation: str, text: bytes) -> None:
    schema, _ = seeds.samples()["reading.packet"]
    with suppress(binschema.EncodeError):
        source = decode_text(text, "values", binschema.EncodeError)
        if notation == "env":
            env_file.read(source)
        else:
            value_files.notation_of(source, schema.language)
            properties.any_values(schema, value_files.read(source, notation, schema))


def _images() -> dict[str, bytes]:
    return {name: write_image(bytes(range(40)), name, base=0x800FFF0) for name in _IMAGE_FORMATS} | {"elf": seeds.elf()}


def _image_file(image_format: str, text: bytes) -> None:
    try:
        image = read_image(text, image_format, name="image", limits=properties.LIMITS)
        written = write_image(image.data, "srec", like=image)
    except binschema.Error:
        return
    again = read_image(written, "srec", name="again", limits=properties.LIMITS)
    assert (again.base, again.data) == (image.base, image.data), "an image changes when it is written and read"


TARGETS = {language: _language(language) for language in seeds.LANGUAGES} | {
    "decoders": _headed(_decode, lambda: {name: data for name, (_, data) in seeds.samples().items()}),
    "values": _headed(_encode, _trees)._replace(mutate=_mutate_tree),
    "value-files": _headed(_value_file, lambda: {name: text.encode() for name, text in seeds.VALUE_FILES.items()}),
    "image-files": _headed(_image_file, _images),
}
