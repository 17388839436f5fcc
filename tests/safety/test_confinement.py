"""A schema runs no code, reads only schemas under its own folders, and sees only what it is given."""

import os

import pytest

import binschema

# By extension: a schema that imports PATH, and one to be imported.
IMPORTERS = {
    "dbn": ('import "PATH.dbn" as lib; struct main { a: lib.part; }', "struct part { b: u8; }"),
    "emb": ('import "PATH.emb" as lib\nstruct Top:\n  0 [+1] lib.Part a\n', "struct Part:\n  0 [+1] UInt b\n"),
    "ffdl": ('import "PATH"; [1]<byte>', "n = 1;"),
}


@pytest.fixture(params=IMPORTERS)
def importing(request, tmp_path, monkeypatch):
    """Loads a schema in `own` that imports a path. `own-other` is beside it, and is the working folder."""
    extension, (importer, imported) = request.param, IMPORTERS[request.param]
    own, other = tmp_path / "own", tmp_path / "own-other"
    for folder in (own / "below", other):
        folder.mkdir(parents=True)
        (folder / f"lib.{extension}").write_text(imported)
    (own / f"link.{extension}").symlink_to(other / f"lib.{extension}")
    (own / "linked").symlink_to(other)
    os.mkfifo(own / f"pipe.{extension}")
    monkeypatch.chdir(other)

    def load(path, **options):
        (own / f"main.{extension}").write_text(importer.replace("PATH", path.format(other=other)))
        return binschema.load(own / f"main.{extension}", **options)

    return load


@pytest.mark.parametrize("path", ["../own-other/lib", "below/../../own-other/lib", "{other}/lib", "link", "linked/lib"])
def test_an_import_from_outside_needs_its_folder(importing, path):
    with pytest.raises(binschema.SchemaError, match=r"outside the schema's folder.*import_dirs="):
        importing(path)
    assert importing(path, import_dirs=["."]).encode() == b"\0"


def test_an_import_is_a_plain_file_under_the_schemas_folder(importing):
    assert importing("below/lib").encode() == b"\0"
    # With an import folder given, not even Emboss looks in the working folder.
    for path in ("lib", "pipe"):
        with pytest.raises(binschema.SchemaError, match="cannot find"):
            importing(path, import_dirs=["../own"])


@pytest.mark.parametrize(
    ("language", "text"),
    [
        ("delbin", "struct s { a: u8 = ${NUMBER}; }"),
        ("delbin", "struct s { a: u8 = @sizeof(given); }"),
        ("delbin", 'struct s { a: u8 = @open("made", "w"); }'),
        ("delbin", 'struct s { a: u8 = @eval("1"); }'),
        ("normand", "[NUMBER : 8]"),
        ("normand", "[open('made', 'w').write('a') : 8]"),
        ("normand", "[__import__('os').mkdir('made') or 1 : 8]"),
        ("normand", "[eval('1') : 8]"),
        ("normand", "[cx.turns : 8]"),
        ("normand", "u8{().__class__.__name__}"),
        ("normand", "u8{f'{().__class__}'}"),
        ("normand", "u8{'{0.__class__}'.format(1)}"),
        ("normand", "u8{'{0:{1.real}}'.format(1, 1)}"),
        ("normand", "u8{'{a.__class__}'.format_map({'a': 1})}"),
        ("ffdl", "[NUMBER]<byte>"),
        ("ffdl", "import os;"),
        ("ffdl", '[len(open("given").read())]<byte>'),
        ("ffdl", 'require given; [len(open("given").read())]<byte>'),
        ("ffdl", 'require made; open("made", "w");'),
        ("ffdl", 'x = eval("1");'),
        ("ffdl", 'x = "a".__class__;'),
        ("ffdl", 'x = "a".__sizeof__();'),
        ("ffdl", 'x = "{0.__class__}".format(1);'),
    ],
)
def test_the_process_and_its_files_are_out_of_reach(language, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBER", "1")
    (tmp_path / "given").write_text("1")
    with pytest.raises(binschema.Error):
        binschema.loads(text, language).encode()
    assert os.listdir() == ["given"]
