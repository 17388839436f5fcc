// A list of rows of one height, of which only those in view exist.

const ROW_HEIGHT = 22;
// Browsers cap an element's height, so a longer list is mapped onto this many pixels.
const TALLEST = 8_000_000;

class Scroller {
  top = 0;
  count = 0;
  #expected = 0;
  #wheeled = 0;

  /** `draw(index)` makes a row's element, and `drawn()` is called after all in view have been made. */
  constructor(element, draw, drawn) {
    Object.assign(this, { element, draw, drawn });
    this.rows = make("div");
    this.track = make("div", "", this.rows);
    element.append(this.track);
    element.addEventListener("scroll", () => this.#scrolled());
    element.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    new ResizeObserver(() => this.resize(this.count)).observe(element);
  }

  /** The number of rows that fit whole. */
  get page() {
    return Math.max(1, Math.floor(this.element.clientHeight / ROW_HEIGHT));
  }

  get #lastTop() {
    return Math.max(0, this.count - this.page);
  }

  get #travel() {
    return Math.min(this.#lastTop * ROW_HEIGHT, TALLEST);
  }

  resize(count) {
    this.count = count;
    this.rows.style.height = `${this.element.clientHeight}px`;
    this.track.style.height = `${this.element.clientHeight + this.#travel}px`;
    this.scrollTo(this.top);
  }

  scrollTo(top) {
    this.top = clamp(top, 0, this.#lastTop);
    this.element.scrollTop = (this.top / (this.#lastTop || 1)) * this.#travel;
    this.#expected = this.element.scrollTop;
    this.render();
  }

  /** Brings a row into view: by the least distance if it is near, else to the upper part. */
  reveal(index) {
    const { top, page } = this;
    if (index >= top && index < top + page) return;
    if (index === top - 1 || index === top + page) this.scrollTo(index < top ? index : top + 1);
    else this.scrollTo(index - Math.floor(page / 3));
  }

  /** The row that a key moves to from `index`, or undefined for any other key. */
  step(key, index) {
    const moves = { ArrowUp: -1, ArrowDown: 1, PageUp: -this.page, PageDown: this.page, Home: -Infinity, End: Infinity };
    return key in moves ? clamp(index + moves[key], 0, this.count - 1) : undefined;
  }

  render() {
    const length = Math.min(this.page + 1, this.count - this.top);
    this.rows.replaceChildren(...Array.from({ length }, (_, index) => this.draw(this.top + index)));
    this.drawn();
  }

  #scrolled() {
    if (this.element.scrollTop === this.#expected) return;
    this.#expected = this.element.scrollTop;
    this.top = clamp(Math.round((this.element.scrollTop / (this.#travel || 1)) * this.#lastTop), 0, this.#lastTop);
    this.render();
  }

  /** In a mapped list a pixel may be many rows, so the wheel moves by rows instead. */
  #wheel(event) {
    if (this.#travel < TALLEST || event.ctrlKey) return;
    event.preventDefault();
    this.#wheeled += event.deltaY * [1 / ROW_HEIGHT, 1, this.page][event.deltaMode];
    const rows = Math.trunc(this.#wheeled);
    this.#wheeled -= rows;
    this.scrollTo(this.top + rows);
  }
}
