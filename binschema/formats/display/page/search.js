// One box finds an offset, fields by path or value, and bytes by their hex digits or text.

const MOST_HITS = 10_000;
const TYPING_PAUSE = 150;

class Search {
  hits = [];
  index = -1;
  query = "";

  constructor(app) {
    this.app = app;
    this.model = app.model;
    this.input = byId("search");
    this.input.addEventListener("input", () => {
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.#update(), TYPING_PAUSE);
    });
    this.input.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && !this.#update()) this.#go(event.shiftKey ? -1 : 1);
      if (event.key === "Escape") byId(this.hits[this.index]?.field === undefined ? "hex" : "tree").focus();
    });
  }

  /** Searches if the text has changed, and says whether it had. */
  #update() {
    const query = this.input.value.trim();
    if (query === this.query) return false;
    this.query = query;
    this.hits = [];
    for (const hit of query ? this.#find(query) : []) {
      if (this.hits.push(hit) === MOST_HITS) break;
    }
    this.index = -1;
    this.#go(1);
    return true;
  }

  *#find(query) {
    const { model } = this;
    if (/^(0x[\da-f]+|@\d+|@0x[\da-f]+)$/i.test(query)) {
      const number = BigInt(query.replace("@", ""));
      const offset = Number(model.base !== null && number >= model.base ? number - model.base : number);
      if (offset < model.bytes.length) yield { what: "offset", offset, size: 1 };
    }
    const lower = query.toLowerCase();
    const isPath = /[.[]/.test(query);
    for (let field = 0; field < model.count; field++) {
      const label = model.label(field).toLowerCase();
      const isNamed = label.includes(lower) || (isPath && lower.endsWith(label) && this.#endsPath(field, lower));
      if (isNamed) yield { what: "field", field };
    }
    for (let field = 0; field < model.count; field++) {
      if (!model.hasChildren(field) && model.value[field].toLowerCase().includes(lower)) yield { what: "value", field };
    }
    if (/^(0x)?([\da-f]{2}\s*)+$/.test(lower)) {
      yield* this.#occurrences("bytes", lower.replace("0x", "").match(/\S\S/g).map((pair) => parseInt(pair, 16)));
    }
    yield* this.#occurrences("text", new TextEncoder().encode(query));
  }

  #endsPath(field, text) {
    return this.model.path(field).toLowerCase().endsWith(text);
  }

  *#occurrences(what, wanted) {
    const { bytes } = this.model;
    for (let offset = 0; offset + wanted.length <= bytes.length; offset++) {
      let size = 0;
      while (size < wanted.length && bytes[offset + size] === wanted[size]) size++;
      if (size === wanted.length) yield { what, offset, size };
    }
  }

  #go(step) {
    const { hits, app } = this;
    if (!hits.length) {
      byId("hits").textContent = this.query && "Nothing found";
      app.select(app.selected, app.cursor);
      return;
    }
    this.index = (this.index + step + hits.length) % hits.length;
    const hit = hits[this.index];
    byId("hits").textContent = `${this.index + 1} of ${hits.length}${hits.length === MOST_HITS ? "+" : ""}: ${hit.what}`;
    if (hit.field === undefined) app.selectByte(hit.offset, hit.size);
    else app.select(hit.field);
  }
}
