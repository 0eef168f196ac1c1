// Which part of the picture is on the screen. Screen coordinates are the device's own pixels.

import { clamp } from "./dom.js";

const MOST_SCALE = 64;
const MOST_STEP = 64; // the server's grid
const MOST_ENLARGED = 1.15; // of a shrunk image, before a finer one is asked for

export class Camera {
  screen = { width: 1, height: 1 };
  isFitted = true;

  /**
   * For a plane of so many `rows` and `columns`. A row is `aspect` times as tall as a column is
   * wide, and at most `mostInView` pixels may be seen at once.
   */
  look(plane) {
    this.plane = plane;
    this.fit();
  }

  resize(width, height) {
    this.screen = { width, height };
    if (!this.plane) return;
    if (this.isFitted) this.fit();
    else this.zoomTo(this.scale);
  }

  fit() {
    this.scale = Math.min(this.#fitting, MOST_SCALE);
    this.middle = { row: this.plane.rows / 2, column: this.plane.columns / 2 };
    this.isFitted = true;
  }

  /** The picture's point that lies `at` this place of the screen stays there. */
  zoomTo(scale, at = { x: this.screen.width / 2, y: this.screen.height / 2 }) {
    const held = this.toPicture(at);
    this.scale = clamp(scale, Math.min(this.#fitting, 1), MOST_SCALE);
    const moved = this.toScreen(held);
    this.pan(at.x - moved.x, at.y - moved.y);
  }

  /** Move the picture, but never its edge past the screen's. */
  pan(x, y) {
    const held = (middle, length, seen) =>
      seen >= length ? length / 2 : clamp(middle, seen / 2, length - seen / 2);
    const { rows, columns } = this.plane;
    this.middle = {
      row: held(this.middle.row - y / this.#down, rows, this.screen.height / Math.abs(this.#down)),
      column: held(this.middle.column - x / this.scale, columns, this.screen.width / this.scale),
    };
    this.isFitted = false;
  }

  toScreen({ row, column }) {
    return {
      x: (column - this.middle.column) * this.scale + this.screen.width / 2,
      y: (row - this.middle.row) * this.#down + this.screen.height / 2,
    };
  }

  toPicture({ x, y }) {
    return {
      row: (y - this.screen.height / 2) / this.#down + this.middle.row,
      column: (x - this.screen.width / 2) / this.scale + this.middle.column,
    };
  }

  /** The pixel at this place of the screen; or null, beside the picture. */
  pixelAt(place) {
    const { row, column } = this.toPicture(place);
    const isInside =
      row >= 0 && row < this.plane.rows && column >= 0 && column < this.plane.columns;
    return isInside ? { row: Math.floor(row), column: Math.floor(column) } : null;
  }

  /** Where these rows and columns lie, in whole pixels so that neighbours leave no gap. */
  rectangle([top, bottom], [left, right]) {
    const a = this.toScreen({ row: top, column: left });
    const b = this.toScreen({ row: bottom, column: right });
    const [x, y] = [Math.round(a.x), Math.round(Math.min(a.y, b.y))];
    return { x, y, width: Math.round(b.x) - x, height: Math.round(Math.max(a.y, b.y)) - y };
  }

  /** The rows and the columns between two places of the screen, as far as the picture has them. */
  between(one, other) {
    const [a, b] = [this.toPicture(one), this.toPicture(other)];
    const span = (p, q, length) => {
      const start = clamp(Math.floor(Math.min(p, q) + 1e-6), 0, length - 1);
      return [start, clamp(Math.ceil(Math.max(p, q) - 1e-6), start + 1, length)];
    };
    const { rows, columns } = this.plane;
    return { rows: span(a.row, b.row, rows), columns: span(a.column, b.column, columns) };
  }

  /** The rows and columns in view, and how many of each make one pixel of the server's image. */
  get view() {
    const step = (scale) => clamp(2 ** Math.floor(Math.log2(MOST_ENLARGED / scale)), 1, MOST_STEP);
    const { width, height } = this.screen;
    const steps = [step(Math.abs(this.#down)), step(this.scale)];
    return { ...this.between({ x: 0, y: 0 }, { x: width, y: height }), steps };
  }

  /** The screen's pixels for one row; negative where the first row is the lowest. */
  get #down() {
    return this.scale * this.plane.aspect * (this.plane.runsUp ? -1 : 1);
  }

  get #fitting() {
    const { rows, columns, aspect, mostInView } = this.plane;
    const { width, height } = this.screen;
    const whole = Math.min(width / columns, height / (rows * aspect));
    if (rows * columns <= mostInView) return whole;
    return Math.max(whole, 1.1 * Math.sqrt((width * height) / aspect / mostInView));
  }
}
