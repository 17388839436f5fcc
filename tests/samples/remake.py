"""Makes the sample files that schemas/binschema.toml lists: `.venv/bin/python tests/samples/remake.py`.

Each comes from its format's own tool, or from `struct` for our own example formats and TRX, and never from binschema.
It needs the tools that .ci/run installs, and the `dev` extra.
"""

import hashlib
import os
import shlex
import struct
import subprocess
import sys
import tempfile
import wave
import zlib
from contextlib import chdir
from pathlib import Path

from esp_idf_defs import PartitionTable
from esptool.bin_image import ELFSection, ESP32FirmwareImage
from PIL import Image
from pymavlink.dialects.v20 import common
from pymodbus.framer import FramerRTU
from pymodbus.pdu import data_message
from scapy.layers.inet import IP, UDP, IPOption_Router_Alert
from scapy.utils import wrpcap

APP = bytes(index * 7 % 251 for index in range(300))


def tool(command):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    env = {**os.environ, "PATH": path, "SOURCE_DATE_EPOCH": "1700000000"}
    subprocess.run(shlex.split(command), check=True, env=env, stdout=subprocess.DEVNULL)


def firmware():
    Path("app.bin").write_bytes(APP)
    tool("mkimage -A arm -O linux -T kernel -C none -a 0x8000 -e 0x8040 -n sample -d app.bin kernel.uimage")
    sign = "imgtool sign --header-size 0x40 --pad-header --align 4 --slot-size 0x1000 --version 1.2.3+4"
    tool(f"{sign} app.bin plain.mcuboot")
    tool(f"{sign} --security-counter 7 --pad app.bin padded.mcuboot")
    Path("app.dfu").write_bytes(APP)
    tool("dfu-suffix --vid 0x0483 --pid 0xdf11 --add app.dfu")
    tool("uf2conv --convert --base 0x10000000 --family RP2040 --output app.uf2 app.bin")

    image = ESP32FirmwareImage()
    image.entrypoint, image.flash_mode, image.flash_size_freq = 0x40080000, 2, 0x2F
    image.segments += [
        ELFSection(b".data", 0x3FFB0000, APP[:99], 0),
        ELFSection(b".text", 0x40080000, APP, 0),
    ]
    image.save("app.esp32")


def stm32():
    """srec_cat computes the CRC of all but the CRC's own word, and writes the Intel HEX."""
    head = APP.ljust(0x400, b"\xff") + b"INFO" + struct.pack("<BBHI", 1, 2, 3, 0x410 + len(APP))
    scratch = Path("scratch.bin")
    scratch.write_bytes(head + APP)
    tool(f"srec_cat scratch.bin -binary -STM32_Little_Endian {len(head + APP)} -o scratch.bin -binary")
    scratch.write_bytes(head + scratch.read_bytes()[-4:] + APP)
    tool("srec_cat scratch.bin -binary -offset 0x08000000 -o stm32-app.hex -intel")
    scratch.unlink()


def disk():
    Path("disk.gpt").write_bytes(bytes(80 * 512))
    guids = "-U 00112233-4455-6677-8899-aabbccddeeff -u 1:ffeeddcc-bbaa-9988-7766-554433221100"
    tool(f"sgdisk -a 8 -n 1:40:46 -t 1:ef00 -c 1:boot {guids} disk.gpt")


def frames():
    packet = IP(src="192.0.2.1", dst="192.0.2.2", options=[IPOption_Router_Alert()]) / UDP(sport=9, dport=7)
    Path("echo.ipv4").write_bytes(bytes(packet / b"hello"))
    framer = FramerRTU(False, None)
    request = data_message.PDUwriteMultipleRegisters(True, dev_id=1, address=16, registers=[1, 0x1234])
    Path("request.modbus").write_bytes(framer.buildFrame(request))
    response = data_message.PDUreadHoldingRegisters(False, dev_id=1, registers=[10, 20, 30])
    Path("response.modbus").write_bytes(framer.buildFrame(response))


def boot():
    tool("dtc -o board.dtb board.dts")
    tool("mkimage -f image.its image.itb")
    Path("scratch.txt").write_text("bootdelay=3\nbootcmd=run distro_bootcmd\n")
    tool("mkenvimage -s 256 -o single.env scratch.txt")
    tool("mkenvimage -r -s 256 -o redundant.env scratch.txt")
    tool("mkbootimg --header_version 2 --kernel app.bin --ramdisk scratch.txt --dtb board.dtb -o android.bootimg")
    Path("scratch.txt").write_bytes(APP.ljust(3072, b"\0"))
    tool("img2simg scratch.txt system.simg 1024")
    Path("scratch.txt").unlink()
    covered = struct.pack("<HH3I", 0, 1, 28, 128, 0) + APP
    Path("router.trx").write_bytes(b"HDR0" + struct.pack("<II", 328, ~zlib.crc32(covered) & 0xFFFFFFFF) + covered)


def microcontrollers():
    table = PartitionTable.from_csv("nvs,data,nvs,,0x6000\nfactory,app,factory,,1M\n")
    Path("flash.partitions").write_bytes(table.to_binary())
    Path("flash.boot2").write_bytes(APP[:252])
    tool("srec_cat flash.boot2 -binary -byte-swap 4 -STM32_Little_Endian 252 -o flash.boot2 -binary")
    Path("flash.boot2").write_bytes(APP[:252] + Path("flash.boot2").read_bytes()[252:])
    Path("vectors.lpc").write_bytes(struct.pack("<8I", 0x10002000, 0xC1, 0xC5, 0xC7, 0, 0, 0, 0))
    tool("lpc_checksum vectors.lpc")


def captures():
    link = common.MAVLink(None, srcSystem=1, srcComponent=1)
    Path("attitude.mavlink").write_bytes(link.attitude_encode(1000, 0.5, -0.25, 1, 0, 0, 0).pack(link))
    packet = IP(Path("echo.ipv4").read_bytes())
    packet.time = 1700000000
    wrpcap("echo.pcap", [packet, packet])


def media():
    picture = Image.frombytes("RGB", (10, 10), APP)
    picture.save("picture.png", dpi=(72, 72))
    picture.quantize(4).save("picture.gif", comment=b"sample", duration=100, loop=0)
    with wave.open("sound.wav", "wb") as sound:
        sound.setparams((2, 2, 8000, 0, "NONE", ""))
        sound.writeframes(APP)
    Path("genes.fasta").write_bytes(b">first sample\nACGTTGCA\nGGCC\n>second\nTTAGGC\n")


def containers():
    here = Path.cwd()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("app.bin").write_bytes(APP)
        Path("main.c").write_text("int count = 3;\nint main(void) { return count; }\n" + "\n" * 100)
        tool("touch -d @1700000000 app.bin main.c")
        tool(f"sh -c 'zip -qX -n .bin - app.bin main.c > {here}/two.zip'")
        tool(f"tar -c -b 1 --format=ustar --owner=0 --group=0 -f {here}/two.tar app.bin main.c")
        tool(f"sh -c 'ls | cpio -o --quiet --reproducible -R 0:0 -H newc > {here}/two.cpio'")
        tool(f"arm-none-eabi-gcc -c -fno-ident main.c -o {here}/main.o")


def examples():
    fields = (b"FWHD", 128, 0x02010000, 0, b"firmware", 2, 0x1001, 0x08000000, len(APP), zlib.crc32(APP))
    head = (struct.pack("<4sIII16sHHIII", *fields) + hashlib.sha256(APP).digest()).ljust(124, b"\xff")
    Path("app.header").write_bytes(head + struct.pack("<I", zlib.crc32(head)) + APP)
    rows = [(b"boot", 64, 5, zlib.crc32(APP[:5])), (b"app", 80, len(APP), zlib.crc32(APP))]
    table = b"BNDL" + struct.pack("<I", 2) + b"".join(struct.pack("<16sIII", *row) for row in rows)
    Path("two.bundle").write_bytes(table + APP[:5].ljust(16, b"\0") + APP)
    Path("reading.packet").write_bytes(struct.pack(">BHB3sI", 0b001_1_0001, 42, 3, b"abc", 1700000000))


if __name__ == "__main__":
    with chdir(Path(__file__).parent):
        for make in (firmware, stm32, disk, frames, boot, microcontrollers, captures, media, containers, examples):
            make()
