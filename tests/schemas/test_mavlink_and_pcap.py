"""MAVLink 2 against pymavlink, and packet captures against scapy."""

import json
from pathlib import Path

import pytest

import binschema

MESSAGES = {
    "HEARTBEAT": {"type": 2, "autopilot": 3, "base_mode": 81, "custom_mode": 7, "system_status": 4},
    "PARAM_VALUE": {"param_id": "GAIN", "param_value": 0.5, "param_type": 9, "param_count": 300, "param_index": 2},
    "ATTITUDE": {"time_boot_ms": 9, "roll": 1, "pitch": 2, "yaw": 3, "rollspeed": 4, "pitchspeed": 5, "yawspeed": 0},
    "STATUSTEXT": {"severity": 6, "text": "armed"},
}


@pytest.fixture(scope="module")
def mavlink():
    return binschema.load("mavlink2")


@pytest.fixture
def sent():
    common = pytest.importorskip("pymavlink.dialects.v20.common")
    link = common.MAVLink(None, srcSystem=1, srcComponent=1)

    def frame(name, *numbers, **fields):
        fields = {key: value.encode() if isinstance(value, str) else value for key, value in fields.items()}
        return getattr(link, f"{name.lower()}_encode")(*numbers, **fields).pack(link)

    return frame


@pytest.mark.parametrize(("name", "fields"), MESSAGES.items())
def test_a_frame_equals_pymavlinks(mavlink, sent, accepted, name, fields):
    theirs = sent(name, **fields)
    assert accepted(mavlink, theirs)["payload"].items() >= fields.items()
    assert mavlink.encode({"msgid": name, "payload": fields}) == theirs


def test_a_position_is_scaled(mavlink, sent, accepted):
    theirs = sent("GLOBAL_POSITION_INT", 1, 473977418, -85455939, 488100, 1500, 25, -50, 75, 9000)
    values = accepted(mavlink, theirs)["payload"]
    assert [*values.values()] == [1, 47.3977418, -8.5455939, 488.1, 1.5, 0.25, -0.5, 0.75, 90]


@pytest.mark.parametrize("text", ["", "a longer line"])
def test_a_patch_resizes_the_payload(mavlink, sent, text):
    patched = mavlink.patch(sent("STATUSTEXT", 6, b"armed"), {"payload.text": text})
    assert patched == sent("STATUSTEXT", 6, text.encode())


def test_a_stream_with_noise_and_an_unknown_message(mavlink, sent, cli):
    unknown = sent("SYSTEM_TIME", 1, 2)
    with pytest.raises(binschema.DecodeError, match="does not have the message"):
        mavlink.decode(unknown)
    noise = b"\xfd\xff\0" + unknown
    Path("link").write_bytes(noise.join(sent(name, **fields) for name, fields in MESSAGES.items()))
    lines = cli("decode link --schema mavlink2 --stream --resync").splitlines()
    assert [json.loads(line)["msgid"] for line in lines if line.startswith("{")] == [*MESSAGES]


@pytest.mark.parametrize(("order", "name"), [("<", "LITTLE"), (">", "BIG")])
@pytest.mark.parametrize("unit", ["MICROSECONDS", "NANOSECONDS"])
def test_a_capture_equals_scapys(accepted, order, name, unit):
    utils = pytest.importorskip("scapy.utils")

    def captured(*packets):
        with utils.RawPcapWriter("theirs", linktype=1, endianness=order, nano=unit == "NANOSECONDS") as writer:
            writer.write_header(None)
            for packet in packets:
                writer.write_packet(packet, sec=1700000000, usec=5)
        return Path("theirs").read_bytes()

    pcap, packets = binschema.load("pcap"), [b"one", b"second", b"3"]
    theirs = captured(*packets)
    assert [each["data"] for each in accepted(pcap, theirs)["packets"]] == packets
    values = [{"seconds": 1700000000, "fraction": 5, "data": packet} for packet in packets]
    assert pcap.encode({"magic": f"{name}_{unit}", "packets": values}) == theirs
    longer = {"packets[1].data": b"a longer one", "packets[1].original": 12}
    assert pcap.patch(theirs, longer) == captured(b"one", b"a longer one", b"3")
