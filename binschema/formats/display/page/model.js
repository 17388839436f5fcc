// The file and its fields. A field is an index into the columns that outline.py writes, which are in preorder.

const COLOURS = 6;
const SEVERITY = { passed: 1, skipped: 2, failed: 3 };
const MARKS = { passed: "✓", skipped: "?", failed: "✗" };

/** The bytes in an element that holds lines of base64 of a zlib stream. The element is removed. */
async function unpack(id) {
  const holder = document.getElementById(id);
  const parts = holder.textContent.split("\n").map(fromBase64);
  holder.remove();
  const stream = new Blob(parts).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function fromBase64(text) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(text);
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return bytes;
}

/** A new element. Strings among the children become text, never markup. */
function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children.filter(Boolean));
  return element;
}

const byId = (id) => document.getElementById(id);
const hex = (number, digits = 1) => number.toString(16).padStart(digits, "0");
const clamp = (number, low, high) => Math.max(low, Math.min(number, high));
const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/** The index of the last item that is not above `value`, or -1. */
function lastAtMost(sorted, value) {
  let low = 0;
  for (let high = sorted.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= value) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

class Model {
  constructor(outline, bytes) {
    Object.assign(this, outline.rows);
    this.bytes = bytes;
    this.kinds = outline.kinds;
    this.base = outline.base === null ? null : BigInt(outline.base);
    this.count = this.parent.length;
    this.digits = Math.max(6, hex(bytes.length).length);
    this.#link();
    this.#attach(outline.checks);
    this.#partition();
  }

  /** Finds each field's depth and colour, and `after`, the first field that is not inside it. */
  #link() {
    const { count, parent } = this;
    this.depth = new Uint32Array(count);
    this.after = Int32Array.from(parent, (_, field) => field + 1);
    this.colour = new Uint8Array(count);
    for (let field = count - 1; field >= 0; field--) {
      if (parent[field] >= 0) this.after[parent[field]] = Math.max(this.after[parent[field]], this.after[field]);
    }
    const groupsSeen = new Uint8Array(count);
    for (let field = 1, leaves = 0; field < count; field++) {
      const above = parent[field];
      if (above >= 0) this.depth[field] = this.depth[above] + 1;
      if (this.shareWord(field, field - 1)) this.colour[field] = this.colour[field - 1];
      else if (this.form[field] === "value") this.colour[field] = leaves++ % COLOURS;
      else if (this.form[field] === "nested") this.colour[field] = this.colour[above];
      else if (above >= 0) this.colour[field] = (this.colour[above] + ++groupsSeen[above]) % COLOURS;
    }
  }

  #attach(checks) {
    this.checks = new Map();
    this.failures = [];
    this.tally = { failed: 0, skipped: 0, passed: 0 };
    this.holdsFailure = new Uint8Array(this.count);
    for (const [field, status, text] of checks) {
      const check = { field, status, text };
      if (!this.checks.has(field)) this.checks.set(field, []);
      this.checks.get(field).push(check);
      this.tally[status]++;
      if (status !== "failed") continue;
      this.failures.push(check);
      for (const above of this.ancestors(field)) this.holdsFailure[above] = 1;
    }
  }

  /** Cuts the file into runs that each have one owner: the innermost field there, or the first of equals. */
  #partition() {
    const { offset, size } = this;
    const stored = [];
    for (let field = 0; field < this.count; field++) {
      if (size[field] && this.form[field] !== "nested") stored.push(field);
    }
    const rank = (field) => (this.form[field] === "group" ? 0 : 1);
    stored.sort((a, b) => offset[a] - offset[b] || rank(a) - rank(b) || size[b] - size[a] || (rank(a) ? b - a : a - b));
    this.runStarts = [];
    this.runOwners = [];
    const open = [];
    const startRun = (start) => {
      this.runStarts.push(start);
      this.runOwners.push(open.at(-1) ?? 0);
    };
    const closeUpTo = (limit) => {
      while (open.length && this.end(open.at(-1)) <= limit) {
        const end = this.end(open.pop());
        startRun(Math.max(end, this.runStarts.at(-1)));
      }
    };
    for (const field of stored) {
      closeUpTo(offset[field]);
      open.push(field);
      startRun(offset[field]);
    }
    closeUpTo(Infinity);
  }

  owner(offset) {
    return this.runOwners[lastAtMost(this.runStarts, offset)] ?? 0;
  }

  end(field) {
    return this.offset[field] + this.size[field];
  }

  covers(field, offset) {
    return field >= 0 && offset >= this.offset[field] && offset < this.end(field);
  }

  /** Whether both are bit fields of the same bytes. */
  shareWord(one, other) {
    return Boolean(this.bits[one] && this.bits[other]) && this.offset[one] === this.offset[other];
  }

  hasChildren(field) {
    return this.after[field] > field + 1;
  }

  *ancestors(field) {
    while ((field = this.parent[field]) >= 0) yield field;
  }

  label(field) {
    return typeof this.name[field] === "number" ? `[${this.name[field]}]` : this.name[field];
  }

  /** The path as `--select` and `--set` take it. The root's is its name. */
  path(field) {
    let path = this.label(field);
    for (const above of this.ancestors(field)) {
      if (above) path = this.label(above) + (path[0] === "[" ? "" : ".") + path;
    }
    return path;
  }

  /** The field with exactly this path, or -1. */
  find(path) {
    return this.name.findIndex((_, field) => path.endsWith(this.label(field)) && this.path(field) === path);
  }

  /** The worst result of the field's own checks, or "". */
  status(field) {
    const worse = (worst, { status }) => (SEVERITY[status] > (SEVERITY[worst] ?? 0) ? status : worst);
    return this.checks.get(field)?.reduce(worse, "") ?? "";
  }

  /** The class that gives the field its hue. */
  hue(field) {
    if (this.form[field] === "fault" || this.status(field) === "failed") return "failed";
    return this.form[field] === "unclaimed" ? "unclaimed" : `c${this.colour[field]}`;
  }
}
