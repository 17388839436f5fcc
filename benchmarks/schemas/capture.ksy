meta: {id: capture, endian: le}
doc: A pcap file of UDP over IPv4 over Ethernet.
seq:
  - {id: magic, contents: [0xd4, 0xc3, 0xb2, 0xa1]}
  - {id: options, size: 16}
  - {id: link, type: u4, enum: link}
  - {id: packets, type: packet, repeat: eos}
types:
  packet:
    seq:
      - {id: seconds, type: u4}
      - {id: microseconds, type: u4}
      - {id: size, type: u4}
      - {id: wire_size, type: u4}
      - id: frame
        size: size
        type: {switch-on: _root.link, cases: {'link::ethernet': ethernet}}
  ethernet:
    seq:
      - {id: target, size: 6}
      - {id: source, size: 6}
      - {id: carries, type: u2be, enum: network}
      - id: payload
        size-eos: true
        type: {switch-on: carries, cases: {'network::ipv4': ipv4}}
  ipv4:
    meta: {endian: be}
    seq:
      - {id: version, type: b4}
      - {id: words, type: b4}
      - {id: service, type: u1}
      - {id: size, type: u2}
      - {id: identity, type: u2}
      - {id: fragment, type: u2}
      - {id: hops, type: u1}
      - {id: carries, type: u1}
      - {id: checksum, type: u2}
      - {id: source, size: 4}
      - {id: target, size: 4}
      - {id: options, size: header_size - 20}
      - id: payload
        size: size - header_size
        type: {switch-on: carries, cases: {17: udp}}
    instances:
      header_size: {value: words * 4}
  udp:
    meta: {endian: be}
    seq:
      - {id: source, type: u2}
      - {id: target, type: u2}
      - {id: size, type: u2}
      - {id: checksum, type: u2}
      - {id: payload, size: size - 8}
enums:
  link: {1: ethernet}
  network: {0x0800: ipv4}
