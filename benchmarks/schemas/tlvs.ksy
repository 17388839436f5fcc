meta: {id: tlvs, endian: le}
seq:
  - {id: count, type: u4}
  - {id: items, type: tlv, repeat: expr, repeat-expr: count}
types:
  tlv:
    seq:
      - {id: tag, type: u1}
      - {id: length, type: u2}
      - {id: value, size: length}
