meta: {id: archive, endian: le, bit-endian: le, encoding: UTF-8}
doc: A ZIP file, with the directory's pointers back to the files' headers.
seq:
  - {id: parts, type: part, repeat: eos}
types:
  part:
    seq:
      - {id: mark, contents: PK}
      - {id: kind, type: u2}
      - id: body
        type: {switch-on: kind, cases: {0x0403: file, 0x0201: listing, 0x0605: trailer}}
  details:
    seq:
      - {id: needs, type: u2}
      - {id: is_encrypted, type: b1}
      - {id: level, type: b2}
      - {id: is_streamed, type: b1}
      - {id: other_flags, type: b12}
      - {id: method, type: u2, enum: method}
      - {id: modified, size: 4, type: moment}
      - {id: crc, type: u4}
      - {id: packed_size, type: u4}
      - {id: size, type: u4}
      - {id: name_size, type: u2}
      - {id: extra_size, type: u2}
  moment:
    seq:
      - {id: half_seconds, type: b5}
      - {id: minute, type: b6}
      - {id: hour, type: b5}
      - {id: day, type: b5}
      - {id: month, type: b4}
      - {id: years, type: b7}
    instances:
      year: {value: years + 1980}
  file:
    seq:
      - {id: details, type: details}
      - {id: name, type: str, size: details.name_size}
      - {id: extra, size: details.extra_size}
      - {id: content, size: details.packed_size}
  listing:
    seq:
      - {id: made_by, type: u2}
      - {id: details, type: details}
      - {id: comment_size, type: u2}
      - {id: disk, type: u2}
      - {id: attributes, size: 6}
      - {id: offset, type: u4}
      - {id: name, type: str, size: details.name_size}
      - {id: extra, size: details.extra_size}
      - {id: comment, type: str, size: comment_size}
    instances:
      header: {pos: offset, type: part}
  trailer:
    seq:
      - {id: disks, size: 4}
      - {id: here, type: u2}
      - {id: total, type: u2}
      - {id: directory_size, type: u4}
      - {id: directory_offset, type: u4}
      - {id: comment_size, type: u2}
      - {id: comment, type: str, size: comment_size}
enums:
  method: {0: stored, 8: deflated}
