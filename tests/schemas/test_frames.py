"""IPv4 with UDP against scapy, and Modbus RTU against pymodbus. Frames are only built, never sent."""

import pytest

import binschema

ADDRESSES = {"source": [192, 0, 2, 1], "destination": "c0000202", "source_port": 1234, "destination_port": 9}


@pytest.fixture(scope="module")
def udp():
    return binschema.load("ipv4-udp")


@pytest.fixture(scope="module")
def modbus():
    return binschema.load("modbus-rtu")


def packet(payload, checksum=None, **header):
    inet = pytest.importorskip("scapy.layers.inet")
    ip = inet.IP(src="192.0.2.1", dst="192.0.2.2", id=0, **header)
    return bytes(ip / inet.UDP(sport=1234, dport=9, chksum=checksum) / payload)


@pytest.mark.parametrize("payload", [b"", b"odd", b"even"])
def test_udp_equals_scapy(udp, accepted, payload):
    assert udp.encode(ADDRESSES, sections={"payload": payload}) == packet(payload)
    assert accepted(udp, packet(payload))["payload"] == payload


def test_ip_options_and_flags(udp, accepted):
    theirs = packet(b"data", options=b"\x94\x04\0\0", flags="DF", tos=0xB9)
    values = {"options": "94040000", "fragment": {"dont_fragment": True}, "service": {"dscp": 46, "ecn": 1}}
    assert udp.encode({**ADDRESSES, **values, "payload": b"data"}) == theirs
    assert accepted(udp, theirs)["header"] == {"version": 4, "ihl": 6}


def test_a_udp_checksum_of_zero_is_sent_as_ones(udp, accepted):
    payload = packet(b"\0\0")[26:28]
    assert accepted(udp, packet(payload))["udp_checksum"] == 0xFFFF


def test_a_datagram_without_a_checksum(udp):
    theirs = packet(b"data", checksum=0)
    report = udp.verify(theirs)
    assert report.ok and [check.path for check in report.skipped] == ["udp_checksum"]
    assert udp.patch(theirs, {"payload": b"other"}) == packet(b"other", checksum=0)


def test_a_udp_patch_equals_a_new_packet(udp):
    assert udp.patch(packet(b"a") + bytes(9), {"ttl": 3, "payload": b"abc"}) == packet(b"abc", ttl=3) + bytes(9)


def test_udp_damage(udp, blamed):
    theirs = packet(b"data")
    assert blamed(udp, theirs, 8) == ["header_checksum"]
    assert blamed(udp, theirs, 13) == ["header_checksum", "udp_checksum"]
    assert blamed(udp, theirs, -1) == ["udp_checksum"]


def test_a_payload_too_long_for_a_packet(udp):
    with pytest.raises(binschema.EncodeError, match=r"65538.*65535"):
        udp.encode({"payload": bytes(65510)})


def frame(kind, function, **fields):
    pytest.importorskip("pymodbus")
    from pymodbus.framer import FramerRTU
    from pymodbus.pdu import PDUexception, data_message

    if function & 0x80:
        return FramerRTU(False, None).buildFrame(PDUexception(17, function, **fields))
    pdu = next(each for each in vars(data_message).values() if getattr(each, "function_code", None) == function)
    return FramerRTU(False, None).buildFrame(pdu(kind == "request", 17, **{"address": 0, **fields}))


@pytest.mark.parametrize(
    ("kind", "fields", "values"),
    [
        ("request", {"address": 107, "count": 3}, {"function": 3, "start": 107, "quantity": 3}),
        ("request", {"address": 5, "bits": [True]}, {"function": 5, "start": 5, "value": 0xFF00}),
        ("request", {"bits": [True] * 9}, {"function": 15, "quantity": 9, "coils": "ff01"}),
        ("request", {"registers": [10, 258]}, {"function": 16, "registers": [10, 258]}),
        ("request", {"and_mask": 1, "or_mask": 2}, {"function": 22, "data": "000000010002"}),
        ("response", {"bits": [False, True]}, {"function": 1, "coils": "02"}),
        ("response", {"registers": [1, 2]}, {"function": 4, "registers": [1, 2]}),
        ("response", {"count": 2}, {"function": 16, "quantity": 2}),
        ("response", {"exception_code": 2}, {"function": 0x83, "exception": 2}),
    ],
)
def test_modbus_equals_pymodbus(modbus, accepted, blamed, kind, fields, values):
    theirs, typed = frame(kind, values["function"], **fields), modbus[kind]
    assert typed.encode({"address": 17, **values}) == theirs
    assert modbus.encode({"address": 17, "function": values["function"]}, sections={"data": theirs[2:-2]}) == theirs
    for schema in (modbus, typed):
        accepted(schema, theirs)
        assert blamed(schema, theirs, 0) == blamed(schema, theirs, -3)[-1:] == ["crc"]


def test_a_modbus_patch_equals_a_new_frame(modbus):
    old, new = (frame("request", 16, registers=each) for each in ([1], [1, 2, 3]))
    assert modbus["request"].patch(old, {"registers": [1, 2, 3]}) == new


def test_a_modbus_frame_too_long(modbus):
    with pytest.raises(binschema.EncodeError, match=r"257.*256"):
        modbus.encode({"data": bytes(253)})
