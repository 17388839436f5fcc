meta: {id: fixed, endian: le}
seq:
  - {id: count, type: u4}
  - {id: items, type: sample, repeat: expr, repeat-expr: count}
types:
  sample:
    seq:
      - {id: id, type: u4}
      - {id: time, type: u4}
      - {id: channel, type: u2}
      - {id: value, type: u2}
      - {id: kind, type: u1}
      - {id: level, type: u1}
