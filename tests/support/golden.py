"""Runs golden cases. Each file is a schema, a line `---`, and a YAML list of cases. Bytes are hex.

Any case may have `env`, `sections`, `args`, `type` (the root), `keep` and `exact`. Then:

- `values` (optional) and `hex`: what encoding gives. The bytes must verify and round-trip too.
- `data`: bytes to decode, which must round-trip. `failed` and `skipped` list the paths of such checks.
- `data`, `patch` and `hex`: what patching gives.
- `tree`: the decoded values, in order, without `$` keys. `extras` says that there are some.
- `error`: the code that is raised instead, with its `path`, its `offset` and some words that it `says`.
- `warnings`: the codes that loading and encoding warn with.
"""

import json
import warnings

import pytest
import yaml

import binschema


def cases(folder):
    for path in sorted(folder.glob("*.case")):
        source, _, listed = path.read_text(encoding="utf-8").partition("\n---\n")
        for number, case in enumerate(yaml.safe_load(listed), 1):
            yield pytest.param(source, case, id=f"{path.stem}-{number}")


def as_json(tree):
    return json.loads(binschema.to_json(tree))


def without_extras(tree):
    if isinstance(tree, dict):
        return {key: without_extras(value) for key, value in tree.items() if not key.startswith("$")}
    return [without_extras(item) for item in tree] if isinstance(tree, list) else tree


def check_reading(schema, data, case, given):
    report = schema.verify(data, **given)
    assert [check.path for check in report.failed] == case.get("failed", [])
    assert [check.path for check in report.skipped] == case.get("skipped", [])
    tree = as_json(schema.decode(data, verify=report.ok, **given))
    if "tree" in case:
        assert json.dumps(without_extras(tree)) == json.dumps(case["tree"])
    assert (tree != without_extras(tree)) == case.get("extras", False)
    assert as_json(schema.trace(data, **given).value) == tree
    assert schema.encode(tree, keep=True, **given).hex(" ") == data[: report.size].hex(" ")
    if report.ok:
        again = schema.encode(tree, keep=case.get("keep", False), **given)
        assert again.hex(" ") == data[: report.size].hex(" ")
        assert schema.roundtrip(data, **given).ok
        assert schema.patch(data, **given) == data
    else:
        with pytest.raises(binschema.VerifyError) as raised:
            schema.decode(data, **given)
        assert as_json(raised.value.value) == tree


def run(schema, case, given):
    """The bytes that the case is about."""
    if "data" not in case:
        return schema.encode(case.get("values"), keep=case.get("keep", False), **given)
    data = bytes.fromhex(case["data"])
    if "patch" in case:
        return schema.patch(data, case["patch"], keep=case.get("keep", False), **given)
    schema.decode(data, verify=False, exact=case.get("exact", False), **given)
    return data


def check(source, case, language):
    sections = {name: bytes.fromhex(text) for name, text in case.get("sections", {}).items()}
    given = {"env": case.get("env"), "args": case.get("args"), "sections": sections}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        schema = binschema.loads(source, language=language)
        schema = schema[case["type"]] if "type" in case else schema
        if "error" in case:
            with pytest.raises(binschema.Error) as raised:
                run(schema, case, given)
            error = raised.value
            assert error.code == case["error"], error
            assert (error.path, error.offset) == (case.get("path", error.path), case.get("offset", error.offset))
            assert all(str(word) in str(error) for word in case.get("says", ())), error
            return
        data = run(schema, case, given)
    assert sorted({warning.message.code for warning in caught}) == case.get("warnings", [])
    if "patch" in case or "data" not in case:
        assert data.hex(" ") == bytes.fromhex(case["hex"]).hex(" ")
    check_reading(schema, data, case, given)
