// The bar that maps the whole file. Its hue is the field's, and the solid part is as high as the bytes' entropy.

const NARROWEST_BAND = 3;
const ENTROPY_SAMPLE = 256;

class FileMap {
  constructor(app) {
    this.model = app.model;
    this.element = byId("map");
    this.canvas = this.element.querySelector("canvas");
    const size = this.model.bytes.length;
    this.element.hidden = !size;
    const offsetOf = (event) => {
      const { left, width } = this.canvas.getBoundingClientRect();
      return clamp(Math.floor(((event.clientX - left) / width) * size), 0, size - 1);
    };
    this.element.addEventListener("pointerdown", (event) => {
      this.element.setPointerCapture(event.pointerId);
      app.selectByte(offsetOf(event));
    });
    this.element.addEventListener("pointermove", (event) =>
      event.buttons ? app.selectByte(offsetOf(event)) : app.hoverByte(offsetOf(event)),
    );
    this.element.addEventListener("pointerleave", () => app.hover(-1));
    this.app = app;
  }

  draw() {
    const { model, canvas } = this;
    const width = (canvas.width = canvas.clientWidth);
    const height = (canvas.height = canvas.clientHeight);
    const pen = canvas.getContext("2d");
    const perPixel = model.bytes.length / width;
    const paints = {};
    const paint = (hue) => {
      if (!(hue in paints)) {
        canvas.className = hue;
        paints[hue] = getComputedStyle(canvas).getPropertyValue("--hue");
      }
      return paints[hue];
    };
    let band = { field: -1, colour: -1, start: 0 };
    for (let x = 0; x < width; x++) {
      const offset = Math.floor(x * perPixel);
      const field = this.#band(model.owner(offset), NARROWEST_BAND * perPixel);
      if (field !== band.field) {
        // A band has its field's colour, unless it would then run into a wide one before it.
        const blends = model.colour[field] === band.colour && x - band.start > NARROWEST_BAND;
        band = { field, colour: (model.colour[field] + blends) % COLOURS, start: x };
      }
      pen.fillStyle = paint(model.form[field] === "unclaimed" ? "unclaimed" : `c${band.colour}`);
      pen.globalAlpha = 0.4;
      pen.fillRect(x, 0, 1, height);
      const level = model.bytes.length > 8 * ENTROPY_SAMPLE ? this.#entropy(offset) : 1;
      pen.globalAlpha = 0.6;
      pen.fillRect(x, height * (1 - level), 1, height * level);
    }
    pen.globalAlpha = 1;
    pen.fillStyle = paint("failed");
    for (const { field } of model.failures) {
      const x = Math.min(model.offset[field] / perPixel, width - 3);
      pen.fillRect(x, 0, Math.max(3, model.hasChildren(field) ? 0 : model.size[field] / perPixel), height);
    }
  }

  /** The field itself, or the innermost group around it that is large enough to be seen. */
  #band(field, least) {
    const { parent, size } = this.model;
    while (size[field] < least && parent[field] > 0) field = parent[field];
    return field;
  }

  /** From 0 for one repeated byte to nearly 1 for compressed or encrypted data. */
  #entropy(offset) {
    const start = Math.min(offset, this.model.bytes.length - ENTROPY_SAMPLE);
    const counts = new Uint16Array(256);
    for (const byte of this.model.bytes.subarray(start, start + ENTROPY_SAMPLE)) counts[byte]++;
    const bits = (share) => (share ? -share * Math.log2(share) : 0);
    return counts.reduce((sum, count) => sum + bits(count / ENTROPY_SAMPLE), 0) / 8;
  }

  /** Marks the bytes in view, and those of the hovered or selected field. */
  highlight(start, stop) {
    const { model, app } = this;
    const place = (element, first, last) => {
      element.style.left = `${(100 * first) / model.bytes.length}%`;
      element.style.width = `${(100 * (last - first)) / model.bytes.length}%`;
    };
    place(byId("window"), start, stop);
    byId("window").hidden = stop - start >= model.bytes.length;
    place(byId("chosen"), model.offset[app.focused], model.end(app.focused));
  }
}
