"""The zip, tar and cpio schemas, against the tools of those names."""

import io
import shutil
import subprocess
import warnings
import zipfile
from pathlib import Path

import pytest

import binschema

FILES = {"d/first": b"one\n", "d/middle": b"text\n" * 300, "d/empty": b"", "d/last": bytes(range(256))}
UNLINKED = " ".join(["d", *FILES])
LISTED = f"{UNLINKED} d/link"
NAMES = f"printf '%s\\n' {LISTED}"
# The schema, and a command that prints an archive. Through a pipe, zip cannot go back to a header, and some builds
# of it refuse a link.
MAKERS = {
    "deflated": ("zip", f"zip -qy a.zip {LISTED} && cat a.zip"),
    "stored": ("zip", f"zip -qy0 a.zip {LISTED} && cat a.zip"),
    "streamed": ("zip", f"zip -q - {UNLINKED}"),
    "streamed and stored": ("zip", f"zip -q0 - {UNLINKED}"),
    "with a comment": ("zip", f"echo a note | zip -qyz a.zip {LISTED} && cat a.zip"),
    "ustar": ("tar", f"tar -c --format=ustar --no-recursion {LISTED}"),
    "gnu": ("tar", f"tar -c --format=gnu --no-recursion {LISTED}"),
    "pax": ("tar", f"tar -c --format=pax --no-recursion {LISTED}"),
    "newc": ("cpio", f"{NAMES} | cpio -o -H newc"),
    "crc": ("cpio", f"{NAMES} | cpio -o -H crc"),
}
EXTRACT = {"zip": "unzip -q ../archive", "tar": "tar -xf ../archive", "cpio": "cpio -id --quiet < ../archive"}


def shell(command, folder="."):
    """What a command prints. It must not complain."""
    for name in {"zip", "unzip", "tar", "cpio"} & set(command.split()):
        if not shutil.which(name):
            pytest.skip(f"{name} is not installed")
    done = subprocess.run(command.replace("cpio -o", "cpio --quiet -o"), shell=True, capture_output=True, cwd=folder)
    assert (done.returncode, done.stderr) == (0, b"")
    return done.stdout


def extracted(name, data):
    Path("archive").write_bytes(data)
    Path("out").mkdir()
    shell(EXTRACT[name], "out")
    paths = [path for path in Path("out").rglob("*") if path.is_file() and not path.is_symlink()]
    return {str(path.relative_to("out")): path.read_bytes() for path in paths}


@pytest.fixture(autouse=True)
def _files(app):
    Path("d").mkdir()
    for name, data in FILES.items():
        Path(name).write_bytes(data)
    Path("d/link").symlink_to("first")


@pytest.mark.parametrize("kind", MAKERS)
def test_reads_round_trips_and_patches_the_tools_archive(kind, app):
    name, command = MAKERS[kind]
    schema, data = binschema.load(name), shell(command)
    assert not schema.verify(data, exact=True).failed
    tree = schema.decode(data)
    assert FILES.items() <= {member["name"]: member["data"] for member in tree["members"]}.items()
    assert schema.encode(tree) == schema.patch(data) == data
    assert schema.roundtrip(data).ok

    index = [member["name"] for member in tree["members"]].index("d/middle")
    patched = schema.patch(data, {f"members[{index}].data": app, f"members[{index}].name": "d/m"})
    assert not schema.verify(patched, exact=True).failed
    others = {path: content for path, content in FILES.items() if path != "d/middle"}
    assert extracted(name, patched) == {**others, "d/m": app}
    assert "d/link" not in command or Path("out/d/link").readlink() == Path("first")


@pytest.mark.parametrize("name", EXTRACT)
def test_the_tool_extracts_what_is_built_from_names_and_contents(name):
    members = [{"name": path, "data": data} for path, data in FILES.items()]
    assert extracted(name, binschema.load(name).encode({"members": members})) == FILES


@pytest.mark.parametrize("method", ["STORED", "DEFLATED"])
@pytest.mark.parametrize("flags", [0, 8])
def test_unzip_reads_each_kind_of_member(method, flags):
    members = [{"name": path, "data": data, "method": method, "flags": flags} for path, data in FILES.items()]
    assert extracted("zip", binschema.load("zip").encode({"members": members, "comment": "a note"})) == FILES
    assert b"a note" in shell("unzip -z archive")


def test_a_shorter_name_in_a_decoded_zip_is_not_padded():
    schema = binschema.load("zip")
    tree = schema.decode(shell("zip -q - d/first"))
    tree["members"][0]["name"] = "f"
    assert zipfile.ZipFile(io.BytesIO(schema.encode(tree))).infolist()[0].orig_filename == "f"


def test_a_stored_stream_may_hold_the_mark_of_a_descriptor():
    class Pipe(io.BytesIO):
        seek = None

        def tell(self):
            raise OSError

    content = b"PK\7\x08" * 9
    with zipfile.ZipFile(pipe := Pipe(), "w") as archive:
        archive.writestr("a", content)
    (member,) = binschema.load("zip").decode(pipe.getvalue())["members"]
    assert (member["early_size"], member["data"]) == (0, content)


@pytest.mark.parametrize(
    ("name", "command", "reason"),
    [
        ("zip", "zip -q -P secret - d/middle", "encryption"),
        ("zip", "zip -q -Z bzip2 - d/middle", "only stored and deflated"),
        ("zip", "zip -q -fz a.zip d/middle && cat a.zip", "ZIP64"),
        ("zip", "echo text | zip -q - -", "ZIP64"),
        ("tar", "truncate -s 1M holes && tar -cS --format=gnu holes", "sparse"),
        ("tar", "truncate -s 1M holes && tar -cS --format=pax holes", "sparse"),
        ("tar", "tar -c --format=pax --pax-option size:=4 d/first", "size in a pax record"),
        ("cpio", f"{NAMES} | cpio -o -H odc", "magic"),
    ],
)
def test_what_is_not_supported_is_refused(name, command, reason):
    schema, data = binschema.load(name), shell(command)
    with pytest.raises(binschema.DecodeError, match=reason):
        schema.decode(data)
    with pytest.raises(binschema.Error):
        schema.patch(data, {"members[0].name": "new"})


def test_a_directory_in_another_order_is_not_patched():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("a", b"1")
        archive.writestr("b", b"2")
        archive.filelist.reverse()
    with pytest.raises(binschema.DecodeError, match="in their order"):
        binschema.load("zip").patch(file.getvalue(), {"comment": "new"})


def test_a_name_in_a_code_page_is_refused():
    schema = binschema.load("zip")
    data = schema.encode({"members": [{"name": "caf?", "data": b"", "flags": 0}]}).replace(b"caf?", b"caf\x82")
    with pytest.raises(binschema.DecodeError, match="UTF-8"):
        schema.decode(data)


def test_a_long_name_in_a_tar_is_in_the_members_extensions():
    Path(name := "n" * 150).write_bytes(b"old")
    schema, data = binschema.load("tar"), shell(f"tar -c --format=gnu {name}")
    with warnings.catch_warnings(action="error"):
        changes = {"members[0].extensions[0].data": b"m" * 200 + b"\0", "members[0].data": b"newer"}
        patched = schema.patch(data, changes)
    assert extracted("tar", patched) == {"m" * 200: b"newer"}


@pytest.mark.parametrize("form", ["gnu", "pax"])
def test_a_patch_of_what_a_tars_extensions_override_is_refused(form):
    Path(name := "n" * 150).write_bytes(b"old")
    Path("link").symlink_to(name)
    schema, data = binschema.load("tar"), shell(f"tar -c --format={form} {name} link")
    for path in ("members[0].name", "members[0].prefix", "members[1].link_name"):
        with pytest.raises(binschema.EncodeError) as caught:
            schema.patch(data, {path: "new"})
        assert (caught.value.path, caught.value.code) == (path, "E04007")
    with pytest.raises(binschema.EncodeError, match="override"), schema.view(bytearray(data), write=True) as view:
        view["members"][0]["name"] = "new"
    Path("new.tar").write_bytes(schema.patch(data, {"members[0].name": "new", "members[0].extensions": []}))
    assert shell("tar -tf new.tar").split() == [b"new", b"link"]


def test_a_name_with_a_last_slash_is_a_directory():
    values = {"members": [{"name": "folder/", "data": b""}]}
    for name, listing in (("tar", "tar -tvf archive"), ("zip", "unzip -Z archive")):
        Path("archive").write_bytes(binschema.load(name).encode(values))
        assert b"drwxr-xr-x" in shell(listing)
    with pytest.raises(binschema.EncodeError, match="mode"):
        binschema.load("cpio").encode(values)


def test_a_cpio_archive_has_one_magic():
    schema, member, env = binschema.load("cpio"), {"name": "a", "data": b"x"}, {"CPIO_MAGIC": "070702"}
    with pytest.raises(binschema.EncodeError, match="trailer"):
        schema.encode({"members": [member | {"magic": "070702"}]})
    data, added = schema.encode({"members": [member]}, env=env), {"members[1]": member | {"name": "b"}}
    with pytest.raises(binschema.EncodeError, match="same `magic`"):
        schema.patch(data, added)
    assert extracted("cpio", schema.patch(data, added, env=env)) == {"a": b"x", "b": b"x"}
