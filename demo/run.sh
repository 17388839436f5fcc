#!/bin/sh
# Packs a header over a small image, decodes it, flips a byte and has verify name the field.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp "$here/header.dbn" "$work"
cd "$work"

say() { printf '\n# %s\n' "$1"; }
show() { printf '$ %s\n' "$*"; "$@"; }

say "The schema"
show cat header.dbn

say "Pack a header over an image; the size and both CRCs are computed"
python -c 'open("app.bin", "wb").write(bytes(range(256)))'
show binschema encode header.dbn --set version=0x0102 --set name=blinky --section image=app.bin --payload image -o app.img

say "Decode it, which verifies it too"
show binschema decode app.img --schema header.dbn --payload image --format tree

say "Flip one byte of the image"
python -c 'data = bytearray(open("app.img", "rb").read()); data[100] ^= 0xFF; open("app.img", "wb").write(data)'
status=0
show binschema verify app.img --schema header.dbn --payload image || status=$?
[ "$status" -eq 1 ]

say "See where that field is"
show binschema inspect app.img --schema header.dbn --payload image 2>/dev/null || [ $? -eq 1 ]
