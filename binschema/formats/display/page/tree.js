// The tree of fields.

const ROWS_AT_FIRST = 80;
const INDENT = 14;
const DEEPEST_INDENT = 12;

class Tree {
  constructor(app) {
    this.app = app;
    this.model = app.model;
    this.isOpen = new Uint8Array(this.model.count);
    this.element = byId("tree");
    this.scroller = new Scroller(this.element, (index) => this.#row(this.shown[index]), () => this.highlight());
    this.#openFirstLevels();
    this.#list();
    const fieldOf = (event) => Number(event.target.closest(".row")?.dataset.field ?? -1);
    this.element.addEventListener("mousemove", (event) => app.hover(fieldOf(event)));
    this.element.addEventListener("mouseleave", () => app.hover(-1));
    this.element.addEventListener("keydown", (event) => this.#key(event));
    this.element.addEventListener("click", (event) => {
      const field = fieldOf(event);
      if (field < 0) return;
      app.select(field);
      if (event.target.matches(".twisty") || event.detail === 2) this.#setOpen(field, !this.isOpen[field]);
    });
  }

  /** Opens groups, outermost first, while the list stays short; and the root's last, which pushes nothing down. */
  #openFirstLevels() {
    const { model } = this;
    const queue = [0];
    let rows = 0;
    for (const group of queue) {
      const children = [];
      for (let child = group + 1; child < model.after[group]; child = model.after[child]) children.push(child);
      const isFlat = children.length === model.after[group] - group - 1;
      const previewSuffices = isFlat && children.every((child) => model.bits[child] || (children.length <= 4 && model.name[group + 1] !== 0));
      const isLast = model.parent[group] === 0 && model.after[group] === model.after[0];
      if (group && !isLast && (previewSuffices || rows + children.length > ROWS_AT_FIRST)) continue;
      this.isOpen[group] = 1;
      rows += children.length;
      if (rows < ROWS_AT_FIRST) queue.push(...children.filter((child) => model.hasChildren(child)));
    }
  }

  #list() {
    const { model, isOpen } = this;
    this.shown = [];
    for (let field = 0; field < model.count; field = isOpen[field] ? field + 1 : model.after[field]) {
      this.shown.push(field);
    }
    this.scroller.resize(this.shown.length);
  }

  #setOpen(field, open, last = field) {
    this.isOpen.fill(open, field, last + 1);
    this.#list();
  }

  #row(field) {
    const { model } = this;
    const form = model.form[field];
    const status = model.status(field);
    const mark = model.holdsFailure[field] ? "failed" : status;
    const twisty = make("i", "twisty");
    const name = make("span", "name", twisty, make("i", "swatch"), make("span", "label", model.label(field)));
    if (mark) name.append(make("i", `mark is-${mark}`, mark === status ? MARKS[mark] : "•"));
    twisty.style.marginLeft = `${Math.min(model.depth[field], DEEPEST_INDENT) * INDENT}px`;
    const isPlaced = form !== "virtual" && form !== "nested";
    const size = model.bits[field] ? `${model.bits[field][1]}b` : String(model.size[field]);
    const row = make(
      "div",
      `row ${form === "value" ? "" : form} ${model.hue(field)}`,
      name,
      make("span", "value", this.isOpen[field] ? model.value[field] : this.#preview(field)),
      make("span", "type", model.kinds[model.kind[field]]?.type),
      make("span", "offset", isPlaced && hex(model.offset[field], model.digits)),
      make("span", "size", isPlaced && form !== "fault" && size),
    );
    row.id = `field-${field}`;
    row.dataset.field = field;
    row.setAttribute("role", "treeitem");
    row.setAttribute("aria-level", model.depth[field] + 1);
    if (model.hasChildren(field)) row.setAttribute("aria-expanded", Boolean(this.isOpen[field]));
    return row;
  }

  /** A closed struct shows its first values, so that the elements of an array can be told apart. */
  #preview(field) {
    const { model } = this;
    if (!model.hasChildren(field) || typeof model.name[field + 1] === "number") return model.value[field];
    const parts = [];
    for (let child = field + 1; child < model.after[field] && parts.length < 8; child = model.after[child]) {
      const brief = model.value[child].replace(/( = -?\d+)? \(-?0x[\da-f]+\)$/, "");
      if (brief && brief !== "false" && !model.hasChildren(child)) parts.push(`${model.name[child]}: ${brief}`);
    }
    return parts.join(", ") || model.value[field];
  }

  /** A hovered field that is inside a closed group lights that group, and a hovered byte all its bit fields. */
  highlight() {
    const { selected, hovered, hoveredByte } = this.app;
    const lit = this.shown[lastAtMost(this.shown, hovered)];
    for (const row of this.scroller.rows.children) {
      const field = Number(row.dataset.field);
      row.classList.toggle("selected", field === selected);
      row.classList.toggle("hovered", field === lit || (hoveredByte >= 0 && this.model.shareWord(field, hovered)));
      row.setAttribute("aria-selected", field === selected);
    }
    this.element.setAttribute("aria-activedescendant", `field-${selected}`);
  }

  reveal(field) {
    const closed = [...this.model.ancestors(field)].filter((above) => !this.isOpen[above]);
    for (const above of closed) this.isOpen[above] = 1;
    if (closed.length) this.#list();
    this.scroller.reveal(lastAtMost(this.shown, field));
  }

  #key(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const { app, model } = this;
    const field = app.selected;
    const isOpen = model.hasChildren(field) && this.isOpen[field];
    const index = this.scroller.step(event.key, lastAtMost(this.shown, field));
    if (index !== undefined) app.select(this.shown[index]);
    else if (event.key === "ArrowRight" && isOpen) app.select(field + 1);
    else if (event.key === "ArrowRight") this.#setOpen(field, true);
    else if (event.key === "ArrowLeft" && isOpen) this.#setOpen(field, false);
    else if (event.key === "ArrowLeft") app.select(model.parent[field] < 0 ? field : model.parent[field]);
    else if (event.key === "Enter" || event.key === " ") this.#setOpen(field, !isOpen);
    else if (event.key === "*") this.#setOpen(field, true, model.after[field] - 1);
    else return;
    event.preventDefault();
  }
}
