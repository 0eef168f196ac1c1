// The picture under its divider, and the pointer and the keys on it.

import { Camera } from "./camera.js";
import { $, clamp } from "./dom.js";

const ZOOM_STEP = Math.SQRT2;
const KEY_PAN = 60; // of the screen's pixels
const KEY_BOX = 160; // the side of the box that the keys place, likewise
const LEAST_BOX = 8; // of the picture's pixels
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

export class Stage {
  camera = new Camera();
  #scene = null; // its layers `before` and `after`
  #split = 0.5;
  #pointers = new Map(); // where each that is down was last seen
  #box = null; // the rows and columns that are marked
  #boxing = null; // while a box is asked for: `done`, and the corner `from` once it is dragged

  /** `onMove()` hears of a new view, and `onPoint(pixel)` of the pixel pointed at, or null. */
  constructor({ onMove, onPoint }) {
    Object.assign(this, { onMove, onPoint });
    new ResizeObserver(() => this.#resize()).observe($("canvas"));
    this.#listenToCanvas();
    this.#listenToDivider();
    $("zoom-in").onclick = () => this.#zoomBy(ZOOM_STEP);
    $("zoom-out").onclick = () => this.#zoomBy(1 / ZOOM_STEP);
    $("zoom-fit").onclick = () => this.#fit();
    $("zoom-pixels").onclick = () => this.#zoomBy(1 / this.camera.scale);
  }

  /** Show another plane, whole. See `Camera.look`. */
  look(plane) {
    this.#measure();
    this.camera.look(plane);
    this.show(null);
  }

  /** What to ask the server for. */
  get view() {
    const { camera } = this;
    const cut = { x: this.#split * camera.screen.width, y: 0 };
    return { ...camera.view, divider: camera.between(cut, cut).columns[0] };
  }

  show(scene) {
    this.#scene = scene;
    this.draw();
  }

  mark(box) {
    this.#box = box;
    this.draw();
  }

  /**
   * Let the user drag a box, click for one of this `side`, or place one with the keys. `done` gets
   * it; or null, after Escape. Without a `hint`, stop asking.
   */
  askForBox({ hint, side } = {}, done = null) {
    const byKeys = document.activeElement.matches(":focus-visible");
    this.#boxing = hint ? { side, done, byKeys } : null;
    $("stage").classList.toggle("is-boxing", Boolean(hint));
    $("box-hint").hidden = !hint;
    const keys = byKeys ? "Arrows move it, + and − zoom under it, and Enter takes it. " : "";
    $("box-hint").textContent = hint ? `${hint} ${keys}Escape cancels.` : "";
    if (hint) $("canvas").focus();
    this.draw();
  }

  draw() {
    const { camera } = this;
    if (!camera.plane) return;
    const context = $("canvas").getContext("2d");
    const { width, height } = camera.screen;
    context.clearRect(0, 0, width, height);
    this.#scene?.before.draw(context, camera); // it also stands in where nothing is restored yet
    const cut = Math.round(this.#split * width);
    context.save();
    context.beginPath();
    context.rect(cut, 0, width - cut, height);
    context.clip();
    this.#scene?.after.draw(context, camera);
    context.restore();

    const percent = Math.round(100 * this.#split);
    Object.assign($("divider"), { ariaValueNow: percent }).style.left = `${100 * this.#split}%`;
    $("before-label").hidden = percent < 3;
    $("after-label").hidden = percent > 97;
    $("zoom-level").value = `${Math.round(100 * camera.scale)}%`;
    this.#drawBox(this.#boxing ? this.#boxInProgress() : this.#box);
  }

  #drawBox(box) {
    $("box").hidden = !box;
    if (!box) return;
    const { x, y, width, height } = this.camera.rectangle(box.rows, box.columns);
    for (const [name, length] of Object.entries({ left: x, top: y, width, height })) {
      $("box").style[name] = `${length / devicePixelRatio}px`;
    }
  }

  #boxInProgress() {
    const { from, to, byKeys } = this.#boxing;
    if (from) return this.camera.between(from, to);
    if (!byKeys) return null;
    const { x, y } = this.#boxing.at ?? this.#middle;
    const half = (KEY_BOX * devicePixelRatio) / 2;
    return this.camera.between({ x: x - half, y: y - half }, { x: x + half, y: y + half });
  }

  /** A box too small to hold anything is taken for a click; but beside the picture, for nothing. */
  #release() {
    const { from, side } = this.#boxing;
    const box = this.#boxInProgress();
    const pixel = this.camera.pixelAt(from);
    this.#boxing.from = null;
    if ([box.rows, box.columns].every(([start, stop]) => stop - start >= LEAST_BOX)) {
      this.#endBoxing(box);
    } else if (pixel) {
      const round = (at, length) => [Math.max(at - side / 2, 0), Math.min(at + side / 2, length)];
      const { rows, columns } = this.camera.plane;
      this.#endBoxing({ rows: round(pixel.row, rows), columns: round(pixel.column, columns) });
    }
    this.draw();
  }

  #endBoxing(box) {
    const { done } = this.#boxing;
    this.askForBox();
    done(box);
  }

  #listenToCanvas() {
    const canvas = $("canvas");
    canvas.onpointerdown = (event) => {
      if (event.button !== 0) return;
      canvas.setPointerCapture(event.pointerId);
      const at = this.#placeOf(event);
      this.#pointers.set(event.pointerId, at);
      if (this.#boxing) Object.assign(this.#boxing, { from: at, to: at });
    };
    canvas.onpointermove = (event) => this.#follow(event.pointerId, this.#placeOf(event));
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      this.#pointers.delete(event.pointerId);
      if (this.#boxing?.from) this.#release();
    };
    $("stage").onpointerleave = () => this.onPoint(null);
    canvas.ondblclick = (event) => {
      if (!this.camera.isFitted) this.#fit();
      else this.#zoomBy(Math.max(1 / this.camera.scale, 2), this.#placeOf(event));
    };
    canvas.onwheel = $("divider").onwheel = (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1); // a pinch
      this.#zoomBy(2 ** (-clamp(pixels, -200, 200) / 300), this.#placeOf(event));
    };
    canvas.onkeydown = (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey || !this.#press(event.key)) return;
      event.preventDefault();
      this.#pointAt(this.#middle);
    };
  }

  #follow(pointer, at) {
    const last = this.#pointers.get(pointer);
    if (!last) return this.#pointAt(at);
    this.#pointers.set(pointer, at);
    if (this.#boxing?.from) {
      this.#boxing.to = at;
      return this.draw();
    }
    const other = [...this.#pointers].find(([id]) => id !== pointer)?.[1];
    if (other) {
      const distance = (place) => Math.hypot(place.x - other.x, place.y - other.y) || 1;
      return this.#zoomBy(distance(at) / distance(last), other);
    }
    this.camera.pan(at.x - last.x, at.y - last.y);
    this.#moved();
  }

  /** Whether the key has a meaning here. */
  #press(key) {
    if (key in ARROWS) this.#panByKey(...ARROWS[key]);
    else if (key === "+" || key === "=") this.#zoomBy(ZOOM_STEP, this.#boxing?.at);
    else if (key === "-") this.#zoomBy(1 / ZOOM_STEP, this.#boxing?.at);
    else if (key === "0") this.#fit();
    else if (key === "1") this.#zoomBy(1 / this.camera.scale);
    else if (key === "Escape" && this.#boxing) this.#endBoxing(null);
    else if (key === "Enter" && this.#boxing?.byKeys) this.#endBoxing(this.#boxInProgress());
    else return false;
    return true;
  }

  /** A box moves over the screen, and pushes the picture along at the screen's edge. */
  #panByKey(across, down) {
    let [x, y] = [across * KEY_PAN * devicePixelRatio, down * KEY_PAN * devicePixelRatio];
    if (this.#boxing?.byKeys) {
      const { width, height } = this.camera.screen;
      const from = this.#boxing.at ?? this.#middle;
      const wanted = { x: from.x - x / 3, y: from.y - y / 3 };
      const at = { x: clamp(wanted.x, 0, width), y: clamp(wanted.y, 0, height) };
      this.#boxing.at = at;
      [x, y] = [at.x - wanted.x, at.y - wanted.y];
    }
    this.camera.pan(x, y);
    this.#moved();
  }

  #listenToDivider() {
    const divider = $("divider");
    const moveTo = (split) => {
      this.#split = clamp(split, 0, 1);
      this.draw();
    };
    divider.onpointerdown = (event) => divider.setPointerCapture(event.pointerId);
    divider.onpointermove = (event) => {
      const at = this.#placeOf(event);
      if (divider.hasPointerCapture(event.pointerId)) moveTo(at.x / this.camera.screen.width);
      else this.#pointAt(at);
    };
    divider.onkeydown = (event) => {
      const by = { ArrowLeft: -0.02, ArrowRight: 0.02, Home: -1, End: 1 }[event.key];
      if (!by) return;
      event.preventDefault();
      moveTo(this.#split + by);
    };
  }

  #pointAt(at) {
    this.onPoint(this.camera.pixelAt(at));
  }

  #zoomBy(factor, at) {
    this.camera.zoomTo(this.camera.scale * factor, at);
    this.#moved();
  }

  #fit() {
    this.camera.fit();
    this.#moved();
  }

  #resize() {
    if (this.#measure() && this.camera.plane) this.#moved();
  }

  /** Whether the canvas has a new size. */
  #measure() {
    const canvas = $("canvas");
    const width = Math.round(canvas.clientWidth * devicePixelRatio);
    const height = Math.round(canvas.clientHeight * devicePixelRatio);
    const { screen } = this.camera;
    if (!width || !height || (width === screen.width && height === screen.height)) return false;
    Object.assign(canvas, { width, height });
    this.camera.resize(width, height);
    return true;
  }

  #moved() {
    this.draw();
    this.onMove();
  }

  #placeOf(event) {
    const { left, top } = $("canvas").getBoundingClientRect();
    return {
      x: (event.clientX - left) * devicePixelRatio,
      y: (event.clientY - top) * devicePixelRatio,
    };
  }

  get #middle() {
    return { x: this.camera.screen.width / 2, y: this.camera.screen.height / 2 };
  }
}
