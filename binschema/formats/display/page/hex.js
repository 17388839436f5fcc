// The bytes, as hex digits and as text, in the colours of the fields that own them.

class HexView {
  constructor(app) {
    this.app = app;
    this.model = app.model;
    this.element = byId("hex");
    this.scroller = new Scroller(this.element, (line) => this.#line(line), () => this.highlight());
    const offsetOf = (event) => Number(event.target.dataset.offset ?? -1);
    this.element.addEventListener("mousemove", (event) => app.hoverByte(offsetOf(event)));
    this.element.addEventListener("mouseleave", () => app.hover(-1));
    this.element.addEventListener("click", (event) => offsetOf(event) >= 0 && app.selectByte(offsetOf(event)));
    this.element.addEventListener("keydown", (event) => this.#key(event));
  }

  /** Lays the bytes out for the window's width, keeping the first one in view. */
  layOut() {
    const first = this.scroller.top * (this.width ?? 0);
    this.width = innerWidth >= 2000 ? 32 : innerWidth >= 1080 || (innerWidth >= 640 && innerWidth < 760) ? 16 : 8;
    const columns = (text) => Array.from({ length: this.width }, (_, column) => make("i", "", text(column)));
    const digits = make("span", "digits", ...columns((column) => hex(column, 2)));
    const letters = make("span", "letters", ...columns((column) => hex(column % 16)));
    byId("ruler").replaceChildren(make("div", "line", make("span", "address"), digits, letters));
    this.scroller.top = Math.floor(first / this.width);
    this.scroller.resize(Math.ceil(this.model.bytes.length / this.width));
  }

  /** The offsets of the first byte in view and of the one after the last. */
  get window() {
    const { top, page } = this.scroller;
    return [top * this.width, Math.min((top + page) * this.width, this.model.bytes.length)];
  }

  #line(line) {
    const { model } = this;
    const digits = make("span", "digits");
    const letters = make("span", "letters");
    for (let offset = line * this.width; offset < (line + 1) * this.width; offset++) {
      const byte = model.bytes[offset];
      if (byte === undefined) {
        digits.append(make("i"));
        continue;
      }
      const field = model.owner(offset);
      const isText = byte >= 0x20 && byte < 0x7f;
      const look = `${model.hue(field)} ${offset === model.offset[field] ? "first" : ""}`;
      const digit = make("i", byte ? look : `${look} blank`, hex(byte, 2));
      const letter = make("i", isText ? look : `${look} blank`, isText ? String.fromCharCode(byte) : "·");
      digit.dataset.offset = letter.dataset.offset = offset;
      digits.append(digit);
      letters.append(letter);
    }
    return make("div", "line", make("span", "address", hex(line * this.width, model.digits)), digits, letters);
  }

  highlight() {
    const { app, model } = this;
    for (const cell of this.element.querySelectorAll("[data-offset]")) {
      const offset = Number(cell.dataset.offset);
      cell.classList.toggle("selected", app.selected > 0 && model.covers(app.selected, offset));
      cell.classList.toggle("hovered", model.covers(app.hovered, offset));
      cell.classList.toggle("found", offset >= app.cursor && offset < app.cursor + app.foundSize);
      cell.classList.toggle("cursor", offset === app.cursor);
    }
    app.map.highlight(...this.window);
  }

  reveal(offset) {
    this.scroller.reveal(Math.floor(offset / this.width));
  }

  #key(event) {
    const { cursor } = this.app;
    const last = this.model.bytes.length - 1;
    const line = this.scroller.step(event.key, Math.floor(cursor / this.width));
    const moves = { ArrowLeft: cursor - 1, ArrowRight: cursor + 1, Home: 0, End: last };
    const target = moves[event.key] ?? line * this.width + (cursor % this.width);
    if (Number.isNaN(target) || last < 0 || event.altKey) return;
    event.preventDefault();
    this.app.selectByte(clamp(target, 0, last));
  }
}
