// The pixels at hand for one side of the divider.

const MOST_UNFINISHED = 3; // answers that were cut short, as while the picture is dragged

export class Layer {
  #answers = []; // each has the patches of one request; later ones are drawn over earlier ones
  #backdrop = null; // the finished answer that covers the most, which shows wherever none else does

  get isEmpty() {
    return !this.#answers.some((answer) => answer.patches.length);
  }

  clear() {
    this.#answers = [];
    this.#backdrop = null;
  }

  /** Begin the answer to a request. */
  begin() {
    const answer = { patches: [], area: 0 };
    const others = this.#answers.filter((one) => one !== this.#backdrop && one.patches.length);
    this.#keep([...others.slice(-MOST_UNFINISHED), answer]);
    return {
      add: (patch, bytes) => {
        const {
          size: [width, height],
          steps,
        } = patch;
        const image = new OffscreenCanvas(width, height);
        const pixels = new ImageData(new Uint8ClampedArray(bytes.buffer), width, height);
        image.getContext("2d").putImageData(pixels, 0, 0);
        answer.patches.push({ ...patch, image });
        answer.area += width * steps[1] * height * steps[0];
      },
      finish: () => {
        if (answer.area >= (this.#backdrop?.area ?? 0)) this.#backdrop = answer;
        this.#keep([answer]);
      },
    };
  }

  draw(context, camera) {
    for (const { rows, columns, steps, image } of this.#answers.flatMap((one) => one.patches)) {
      const { x, y, width, height } = camera.rectangle(rows, columns);
      // The last step of a row or a column may be only partly inside the picture.
      const seen = [(columns[1] - columns[0]) / steps[1], (rows[1] - rows[0]) / steps[0]];
      context.imageSmoothingEnabled = camera.scale < 3 || steps[1] > 1;
      context.imageSmoothingQuality = "high";
      if (camera.plane.runsUp) context.setTransform(1, 0, 0, -1, 0, 2 * y + height);
      context.drawImage(image, 0, 0, ...seen, x, y, width, height);
      context.resetTransform();
    }
  }

  #keep(answers) {
    this.#answers = [...new Set([this.#backdrop, ...answers])].filter(Boolean);
  }
}
