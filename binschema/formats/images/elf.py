"""The bytes that an ELF file loads, at their physical addresses, and writing changed bytes back into the file."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from io import BytesIO

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile

from binschema.base.named_tuple import NamedTuple
from binschema.errors import Code, DecodeError, EncodeError, Fault, SchemaWarning
from binschema.formats.images.segments import Contents, Image, Segment, joined, word_size_advice
from binschema.runtime.blob import Blob, first_difference


class _Extent(NamedTuple):
    """`size` bytes at `offset` in the file, which are loaded at `address`."""

    address: int
    offset: int
    size: int


class ElfFile:
    """One linked file. It loads its sections, as `objcopy -O binary` takes them.

    With `padding`, it also loads the bytes that lie between the sections of one segment.
    """

    format = "elf"

    def __init__(self, word: int = 1, *, padding: bool = False) -> None:
        self.word = word
        self.padding = padding
        self._file = b""
        self._extents: list[_Extent] = []
        self._little_endian = False

    def read(self, data: bytes, name: str) -> Contents:
        """The contents of the file `name`."""
        if not data.startswith(b"\x7fELF"):
            raise DecodeError(f"{name} is not an ELF file: it does not start with 7f 45 4c 46", Code.FILE_FORMAT)
        self._file = data
        try:
            elf = ELFFile(BytesIO(data))
            self._little_endian, self._extents = elf.little_endian, self._find_extents(elf)
        except Fault as fault:
            raise DecodeError(f"{name}: {fault.message}", fault.code) from None
        except Exception as error:  # pyelftools has no one class for what a damaged file makes it raise.
            raise DecodeError(f"{name} is a damaged ELF file: {error}", Code.FILE_FORMAT) from None
        if self.word == 1 and elf["e_machine"] == "EM_TI_C2000":
            message = f"{name} is for a C2000, whose addresses count words; {word_size_advice(2)}"
            warnings.warn(SchemaWarning(message, Code.OTHER_FORMAT), stacklevel=2)
        try:
            return Contents(self._load(data), elf["e_entry"], self.word, source=self)
        except Fault as fault:
            raise DecodeError(f"{name}: {fault.message}", fault.code) from None

    def patched(self, image: Image, data: bytes) -> bytes:
        """The file with `data` in place of `image.data`, and every other byte as it was."""
        if len(data) != len(image.data):
            raise EncodeError(
                f"the patch takes the image from {len(image.data)} to {len(data)} bytes, but an ELF file's sections "
                "cannot change size; reserve or align the space in the linker script, or write a .hex or .bin file",
                Code.SIZE,
            )
        file, stored = bytearray(self._file), bytearray(image.data)
        for address, offset, size in self._extents:
            start, end = max(address, image.base), min(address + size, image.base + len(data))
            if start < end:
                part = stored[start - image.base : end - image.base] = data[start - image.base : end - image.base]
                if not image.data.startswith(part, start - image.base):
                    file[offset + start - address : offset + end - address] = self._swapped(part)
        if (at := first_difference([stored], Blob.of(data))) is not None:
            raise EncodeError(
                f"the patch changes address {(image.base + at) // self.word:#x}, which lies in a gap between the ELF "
                "file's sections; link a placeholder there, or write a .hex or .bin file",
                Code.RANGE,
            )
        if self._load(bytes(file)) != tuple(
            _overlaid(segment, image.base, data) for segment in image.contents.segments
        ):
            raise EncodeError("the patch changes bytes that the ELF file loads at two addresses", Code.OVERLAP)
        return bytes(file)

    def _load(self, file: bytes) -> tuple[Segment, ...]:
        parts = (Segment(address, self._swapped(file[at : at + size])) for address, at, size in self._extents)
        return joined(parts, self.word)

    def _swapped(self, data: bytes) -> bytes:
        """Words turned between the ELF file's byte order and that of the text formats, which is high byte first."""
        if self.word == 1 or not self._little_endian:
            return data
        swapped = bytearray(len(data))
        for index in range(self.word):
            swapped[index :: self.word] = data[self.word - 1 - index :: self.word]
        return bytes(swapped)

    def _find_extents(self, elf: ELFFile) -> list[_Extent]:
        loads = [
            _Extent(load["p_paddr"] * self.word, load["p_offset"], load["p_filesz"])
            for load in elf.iter_segments("PT_LOAD")
            if load["p_filesz"]
        ]
        if not loads:
            raise Fault("the ELF file has no load segments; give the linker's output", Code.FILE_FORMAT)
        sections = sorted(
            (section["sh_offset"], section["sh_size"])
            for section in elf.iter_sections()
            if section["sh_size"] and section["sh_type"] != "SHT_NOBITS" and section["sh_flags"] & SH_FLAGS.SHF_ALLOC
        )
        # Whole segments may start with ELF's own headers, so they serve only if the section table was stripped.
        extents = [extent for load in loads for extent in self._sections_of(load, sections)] or loads
        needed = max(extent.offset + extent.size for extent in (*loads, *extents))
        if needed > len(self._file):
            raise Fault(f"the load segments need {needed} bytes, but the file has {len(self._file)}", Code.TRUNCATED)
        if any(extent.address % self.word or extent.size % self.word for extent in extents):
            raise Fault(f"its sections are not whole words of {self.word * 8} bits", Code.FILE_FORMAT)
        return extents

    def _sections_of(self, load: _Extent, sections: list[tuple[int, int]]) -> Iterator[_Extent]:
        inside = [(offset, size) for offset, size in sections if 0 <= offset - load.offset < load.size]
        if self.padding and inside:
            first = inside[0][0]
            inside = [(first, max(offset + size for offset, size in inside) - first)]
        return (_Extent(load.address + offset - load.offset, offset, size) for offset, size in inside)


def _overlaid(segment: Segment, base: int, data: bytes) -> Segment:
    """`segment` with the bytes of `data`, which is at `base`, wherever the two overlap."""
    start, end = max(segment.address, base), min(segment.end, base + len(data))
    if start >= end:
        return segment
    before, after = segment.data[: start - segment.address], segment.data[end - segment.address :]
    return Segment(segment.address, before + data[start - base : end - base] + after)
