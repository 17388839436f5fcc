// What the parts share: the selected field, the hovered one, and the byte at the cursor.

const MOST_PROBLEMS = 100;

class App {
  selected = 0;
  hovered = -1;
  cursor = 0;
  hoveredByte = -1;
  foundSize = 0;
  #failure = -1;

  constructor(outline, bytes) {
    const model = (this.model = new Model(outline, bytes));
    document.body.style.setProperty("--digits", `${model.digits}ch`);
    document.body.style.setProperty("--size-digits", `${Math.max(4, String(bytes.length).length)}ch`);
    this.#summarise(outline.schema);
    this.map = new FileMap(this);
    this.tree = new Tree(this);
    this.hex = new HexView(this);
    this.search = new Search(this);
    this.#layOut();
    addEventListener("resize", () => this.#layOut());
    addEventListener("hashchange", () => this.#followLink());
    addEventListener("keydown", (event) => this.#key(event));
    byId("theme").addEventListener("click", switchTheme);
    byId("keys").addEventListener("click", () => byId("help").showModal());
    if (!this.#followLink()) this.select(model.failures[0]?.field ?? 0);
    byId("tree").focus();
  }

  /** The field that the details are about. */
  get focused() {
    return this.hovered < 0 ? this.selected : this.hovered;
  }

  select(field, cursor = this.model.offset[field], foundSize = 0) {
    Object.assign(this, { selected: field, cursor, foundSize, hovered: -1, hoveredByte: -1 });
    this.tree.reveal(field);
    this.hex.reveal(cursor);
    this.#refresh();
    // Browsers limit how often the address may change, and a held key would pass that.
    clearTimeout(this.linking);
    this.linking = setTimeout(() => this.#link(), 200);
  }

  selectByte(offset, foundSize = 0) {
    this.select(this.model.owner(offset), offset, foundSize);
  }

  hover(field, offset = -1) {
    if (field === this.hovered && offset === this.hoveredByte) return;
    Object.assign(this, { hovered: field, hoveredByte: offset });
    this.#refresh();
  }

  hoverByte(offset) {
    this.hover(offset < 0 ? -1 : this.model.owner(offset), offset);
  }

  #refresh() {
    this.tree.highlight();
    this.hex.highlight();
    showDetails(this.model, this.focused);
    showNumbers(this.model, this.hoveredByte < 0 ? this.cursor : this.hoveredByte);
  }

  #layOut() {
    this.hex.layOut();
    this.map.draw();
  }

  #summarise(schema) {
    const { model } = this;
    byId("about").textContent = `${counted(model.bytes.length, "byte")} as ${schema}`;
    for (const [status, count] of Object.entries(model.tally)) {
      const text = `${MARKS[status]} ${count.toLocaleString("en")} ${status}`;
      if (count) byId("tally").append(make("span", `badge is-${status}`, text));
    }
    const problems = byId("problems");
    problems.hidden = !model.failures.length;
    model.failures.slice(0, MOST_PROBLEMS).forEach(({ field, text }, index) => {
      const place = make("span", "is-plain", `at 0x${hex(model.offset[field])}`);
      const reason = make("span", "", ...withCode(text));
      const button = make("button", "", make("b", "", `✗ ${model.path(field)}`), place, reason);
      button.addEventListener("click", () => this.#showFailure(index));
      problems.append(button);
    });
    const more = model.failures.length - MOST_PROBLEMS;
    if (more > 0) problems.append(make("div", "is-plain", `and ${more} more, which the key f goes through`));
  }

  #showFailure(index) {
    const { failures } = this.model;
    if (!failures.length) return;
    this.#failure = (index + failures.length) % failures.length;
    this.select(failures[this.#failure].field);
    byId("tree").focus();
  }

  #stepFailure(step) {
    const { failures } = this.model;
    const isAtLast = failures[this.#failure]?.field === this.selected;
    const here = isAtLast ? this.#failure : failures.findIndex(({ field }) => field === this.selected);
    this.#showFailure(here < 0 ? Math.min(step, 0) : here + step);
  }

  /** The address ends in the selected field's path, so that a link can point at it. */
  #link() {
    if (this.selected || location.hash) history.replaceState(null, "", `#${this.model.path(this.selected)}`);
  }

  #followLink() {
    let field = -1;
    try {
      if (location.hash) field = this.model.find(decodeURIComponent(location.hash.slice(1)));
    } catch (error) {
      if (!(error instanceof URIError)) throw error;
    }
    if (field >= 0) this.select(field);
    return field >= 0;
  }

  #key(event) {
    if (event.target === this.search.input || event.ctrlKey || event.metaKey || event.altKey) return;
    const action = {
      "/": () => (this.search.input.focus(), this.search.input.select()),
      "?": () => byId("help").showModal(),
      f: () => this.#stepFailure(1),
      F: () => this.#stepFailure(-1),
      c: () => copy(hexOf(this.model, this.selected)),
      t: switchTheme,
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  }
}

function switchTheme() {
  const { dataset } = document.documentElement;
  const isDark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  dataset.theme = isDark ? "light" : "dark";
}

Promise.all([unpack("outline"), unpack("data")])
  .then(([outline, bytes]) => {
    new App(JSON.parse(new TextDecoder().decode(outline)), bytes);
    document.body.dataset.state = "ready";
  })
  .catch((error) => {
    byId("about").textContent = `This page cannot be shown: ${error.message}`;
    document.body.dataset.state = "broken";
  });
