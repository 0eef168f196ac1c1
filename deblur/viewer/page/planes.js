// Which plane of the picture is in view, and how its values are shown.

import { $, checkRadio, clamp, offer, slider } from "./dom.js";

const NAMES = { T: "Time", Z: "Slice", C: "Channel", Y: "Row", X: "Column" };

export class Planes {
  /** `onTurn()` hears of a view from another side, and `onChange()` of any other change. */
  constructor({ onTurn, onChange }) {
    Object.assign(this, { onTurn, onChange });
    $("plane").onchange = (event) => this.turnTo(event.target.value);
    $("stretch").onchange = () => {
      this.isStretchChosen = true;
      this.#setLook({ stretch: $("stretch").value });
    };
    $("own-levels").onchange = (event) => this.#setLook({ ownLevels: event.target.checked });
    for (const holder of [$("dyes"), $("colours")]) {
      holder.onchange = (event) => this.#setLook({ channel: JSON.parse(event.target.value) });
    }
  }

  open(picture) {
    const { letters, shape, channels, isColour, depthAxis, stretch } = picture;
    this.picture = picture;
    this.names = [...letters].map((letter, axis) => (axis === depthAxis ? "Z" : letter));
    this.plane = "YX";
    this.index = shape.map((length) => Math.floor(length / 2));
    this.look = { channel: null, stretch, brightness: 0, black: 0, ownLevels: null };
    this.isStretchChosen = false;
    $("stretch").value = stretch;
    $("own-levels").parentElement.hidden = stretch === "file";
    $("look").open = stretch !== "file";
    const level = (name, range) =>
      slider({ ...range, value: 0 }, (value) => this.#setLook({ [name]: Number(value) }));
    $("levels").replaceChildren(
      level("brightness", { label: "Brightness", min: -5, max: 5, step: 0.1 }),
      level("black", { label: "Black", min: -0.3, max: 0.7, step: 0.01 }),
    );
    const holder = isColour ? $("colours") : $("dyes");
    for (const one of [$("colours"), $("dyes")]) one.hidden = one !== holder || channels.length < 2;
    offer(holder.lastElementChild, [["null", "all"], ...channels.entries()]);
    $("plane").hidden = depthAxis === null;
    this.#showPlaces();
    $("planes").hidden = $("dyes").hidden && !$("places").children.length;
    document.body.classList.toggle("rows-run-up", picture.rowsRunUp);
  }

  turnTo(plane) {
    if (plane === this.plane) return;
    this.plane = plane;
    this.#showPlaces();
    this.onTurn();
  }

  setDepthAspect(aspect) {
    const isTurned = aspect !== this.depthAspect && this.plane !== "YX";
    this.depthAspect = aspect;
    if (isTurned) this.onTurn();
  }

  /** A picture that turns out to be a sky gets a sky's stretch, unless the user has chosen one. */
  followFindings({ method, hasOwnLevels }) {
    $("own-levels").checked = hasOwnLevels;
    const mayBeSky = method === "sky" && this.picture.depthAxis === null;
    if (!mayBeSky || this.isStretchChosen || this.look.stretch !== "range") return;
    $("stretch").value = "sky";
    this.#setLook({ stretch: "sky" });
  }

  /** The picture's axes that run down and across the screen. */
  get axes() {
    return [...this.plane].map((letter) => this.names.indexOf(letter));
  }

  /** For `Camera.look`. */
  get geometry() {
    const { shape, rowsRunUp, mostInView } = this.picture;
    const [rows, columns] = this.axes.map((axis) => shape[axis]);
    const isTop = this.plane === "YX";
    return {
      rows,
      columns,
      aspect: isTop ? 1 : this.depthAspect,
      runsUp: isTop && rowsRunUp,
      mostInView,
    };
  }

  /** The index of a pixel of the plane in view. */
  indexOf({ row, column }) {
    const [down, across] = this.axes;
    return this.index.with(down, row).with(across, column);
  }

  #setLook(changes) {
    Object.assign(this.look, changes);
    $("own-levels").parentElement.hidden = this.look.stretch === "file";
    this.onChange();
  }

  /** A slider for each axis that is not on the screen. */
  #showPlaces() {
    const { shape, channelAxis } = this.picture;
    checkRadio($("plane"), this.plane);
    const others = [...shape.keys()].filter(
      (axis) => shape[axis] > 1 && axis !== channelAxis && !this.axes.includes(axis),
    );
    const sliders = others.map((axis) => {
      const label = NAMES[this.names[axis]] ?? `Axis ${axis}`;
      const range = { label, min: 0, max: shape[axis] - 1, step: 1, value: this.index[axis] };
      const made = slider(range, (value) => {
        this.index[axis] = clamp(Math.round(Number(value)), 0, range.max);
        made.set(this.index[axis]);
        this.onChange();
      });
      return made;
    });
    $("places").replaceChildren(...sliders);
  }
}
