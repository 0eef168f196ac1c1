// The value under the pointer. It is asked of the server, since the screen has only colours.

import { ask } from "./api.js";
import { $ } from "./dom.js";

export class Readout {
  #pixel = null;
  #isAsking = false;
  #changes = 0;

  constructor(planes, preview) {
    Object.assign(this, { planes, preview });
  }

  /** A pixel of the plane in view, or null. */
  pointAt(pixel) {
    this.#pixel = pixel;
    this.#changes += 1;
    if (!pixel) $("value").value = "";
    this.#ask();
  }

  /** The result or the plane has changed. */
  renew() {
    $("value").value = "";
    this.pointAt(this.#pixel);
  }

  /** One request at a time. An answer that has been overtaken is dropped, and asked for anew. */
  async #ask() {
    if (this.#isAsking || !this.#pixel) return;
    const { planes, preview } = this;
    const [changes, index] = [this.#changes, planes.indexOf(this.#pixel)];
    this.#isAsking = true;
    const body = { picture: preview.picture.mark, recipe: preview.recipe, index };
    const values = await ask("value", body).catch(() => null);
    this.#isAsking = false;
    if (changes !== this.#changes) return this.#ask();
    if (!values) return;
    const { channel } = planes.look;
    const listed = (each) => (channel === null ? each : [each[channel]]).join(", ");
    const place = planes.axes.toReversed().map((axis) => `${planes.names[axis]} ${index[axis]}`);
    const after = values.after ? ` · after ${listed(values.after)}` : "";
    $("value").value = `${place.join(", ")} · before ${listed(values.before)}${after}`;
  }
}
