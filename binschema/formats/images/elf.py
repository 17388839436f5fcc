"""The bytes that an ELF file loads, at their physical addresses: what `objcopy -O binary` takes."""

from __future__ import annotations

from io import BytesIO

import bincopy  # type: ignore[import-untyped]
from elftools.elf.elffile import ELFFile

from binschema.errors import Code, DecodeError, Fault
from binschema.formats.images.segments import Contents, Segment, joined


def read_elf(data: bytes, name: str) -> Contents:
    """The load segments of the linked file `name`."""
    if not data.startswith(b"\x7fELF"):
        raise DecodeError(f"{name} is not an ELF file: it does not start with 7f 45 4c 46", Code.FILE_FORMAT)
    try:
        return _load(data)
    except Fault as fault:
        raise DecodeError(f"{name}: {fault.message}", fault.code) from None
    except Exception as error:  # pyelftools has no one class for what a damaged file makes it raise.
        raise DecodeError(f"{name} is a damaged ELF file: {error}", Code.FILE_FORMAT) from None


def _load(data: bytes) -> Contents:
    elf = ELFFile(BytesIO(data))
    loads = [load for load in elf.iter_segments("PT_LOAD") if load["p_filesz"]]
    if not loads:
        raise Fault("the ELF file has no load segments; give the linker's output", Code.FILE_FORMAT)
    needed = max(load["p_offset"] + load["p_filesz"] for load in loads)
    if needed > len(data):
        raise Fault(f"the load segments need {needed} bytes, but the file has {len(data)}", Code.TRUNCATED)

    # bincopy takes each segment's sections, which leaves out ELF's own headers and the linker's padding.
    sections = bincopy.BinFile()
    sections.add_elf(data, overwrite=False)
    if any(len(part.data) != part.maximum_address - part.minimum_address for part in sections.segments):
        raise Fault("a section reaches past the end of the ELF file", Code.TRUNCATED)
    pieces = [Segment(part.address, bytes(part.data)) for part in sections.segments]
    if not pieces:  # The section table was stripped.
        pieces = [Segment(load["p_paddr"], load.data()) for load in loads]
    return Contents(joined(pieces), "elf", elf["e_entry"])
