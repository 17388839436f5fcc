meta: {id: volume, endian: le, encoding: ASCII}
doc: Files that a table points to.
seq:
  - {id: magic, contents: VOL}
  - {id: is_bootable, type: b1}
  - {id: version, type: b7, valid: {max: 3}}
  - {id: num_files, type: u1}
  - {id: files, type: file, repeat: expr, repeat-expr: num_files}
types:
  file:
    seq:
      - {id: name, type: strz}
      - {id: kind, type: u1, enum: kind}
      - {id: ofs_body, type: u4}
      - {id: len_body, type: u1}
    instances:
      is_code: {value: kind == kind::code}
      body: {pos: ofs_body, size: len_body}
enums:
  kind: {1: code, 2: data}
