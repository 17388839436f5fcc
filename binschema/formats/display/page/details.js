// The panels at the bottom: all that is known of a field, and the bytes at the cursor read as numbers.

const FORM_NOTES = {
  virtual: "It is computed, and takes no bytes.",
  nested: "It is read from the decompressed or converted form of these bytes.",
  unclaimed: "No field owns these bytes.",
};
const MOST_CHECKS = 20;
const NUMBERS = [
  ["u8", "Uint8", 1],
  ["u16", "Uint16", 2],
  ["u32", "Uint32", 4],
  ["i32", "Int32", 4],
  ["u64", "BigUint64", 8],
  ["i64", "BigInt64", 8],
  ["f32", "Float32", 4],
  ["f64", "Float64", 8],
];

function showDetails(model, field) {
  const kind = model.kinds[model.kind[field]] ?? {};
  const value = model.value[field];
  const copier = (label, text) => {
    const button = make("button", "", label);
    button.addEventListener("click", () => copy(text()));
    return button;
  };
  const title = make(
    "div",
    "title",
    make("h2", "", model.path(field)),
    kind.type && make("code", "is-plain", kind.type),
    kind.derived && make("span", "badge is-plain", "derived"),
    make("span", "is-plain", placeOf(model, field)),
    make(
      "span",
      "actions",
      copier("Copy path", () => model.path(field)),
      model.size[field] > 0 && copier("Copy bytes", () => hexOf(model, field)),
    ),
  );
  const name = value.split(" = ")[0];
  const meaning = Object.hasOwn(kind.cases ?? {}, name) ? `${name}: ${kind.cases[name]}` : "";
  const prose = [kind.doc?.replace(/(?<!\n)\n(?!\n)/g, " "), meaning, field > 0 && FORM_NOTES[model.form[field]]];
  const checks = (model.checks.get(field) ?? [])
    .toSorted((a, b) => SEVERITY[b.status] - SEVERITY[a.status])
    .slice(0, MOST_CHECKS)
    .map(({ status, text }) => make("p", `is-${status}`, `${MARKS[status]} `, ...withCode(text || "As expected")));
  const parts = [
    title,
    value && make("p", "mono", value),
    ...checks,
    make("p", "doc", ...withCode(prose.filter(Boolean).join("\n"))),
    kind.source && make("pre", "", make("span", "is-plain", kind.place), kind.source.replace(/: {2,}/, ": ")),
  ];
  byId("details").replaceChildren(...parts.filter(Boolean));
}

/** Text as a list of children, with what stands between backticks set as code. */
function withCode(text) {
  return text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? make("code", "", part) : part));
}

function placeOf(model, field) {
  if (model.form[field] === "virtual") return "";
  const offset = model.offset[field];
  const address = model.base === null ? "" : `, address 0x${hex(model.base + BigInt(offset))}`;
  const where = `at 0x${hex(offset)} (${offset})${address}`;
  if (model.form[field] === "fault") return where;
  const [shift, width] = model.bits[field] ?? [];
  const bits = !width ? "" : width === 1 ? `bit ${shift} of ` : `bits ${shift + width - 1} to ${shift} of `;
  return `${bits}${counted(model.size[field], "byte")} ${where}`;
}

function hexOf(model, field) {
  const codes = new TextEncoder().encode("0123456789abcdef");
  const bytes = model.bytes.subarray(model.offset[field], model.end(field));
  const digits = new Uint8Array(2 * bytes.length).map((_, i) => codes[i % 2 ? bytes[i >> 1] & 15 : bytes[i >> 1] >> 4]);
  return new TextDecoder().decode(digits);
}

/** A page that is served without TLS has no clipboard, so there the text is offered in a prompt. */
function copy(text) {
  const offer = () => prompt("Copy this:", text);
  if (navigator.clipboard) navigator.clipboard.writeText(text).catch(offer);
  else offer();
}

/** The shortest text that reads back as the same float of `size` bytes. */
function floatText(number, size) {
  const shorter = size === 4 ? [6, 7, 8, 9].map((digits) => Number(number.toPrecision(digits))) : [];
  const short = shorter.find((each) => Math.fround(each) === number) ?? number;
  return Math.abs(short) >= 1e9 ? short.toExponential() : String(short);
}

function showNumbers(model, offset) {
  const view = new DataView(model.bytes.buffer);
  const read = (type, size, little) => {
    if (offset + size > view.byteLength) return make("td");
    const number = view[`get${type}`](offset, little);
    const cell = make("td", "", type.startsWith("Float") ? floatText(number, size) : String(number));
    cell.title = cell.textContent;
    return cell;
  };
  const headings = [`at 0x${hex(offset)}`, "little-endian", "big-endian"].map((text) => make("th", "", text));
  const rows = NUMBERS.map(([name, type, size]) =>
    make("tr", "", make("th", "", name), read(type, size, true), read(type, size, false)),
  );
  byId("numbers").replaceChildren(make("table", "", make("tr", "", ...headings), ...rows));
}
