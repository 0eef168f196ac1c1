// The panel for the PSF: the estimate and its candidates, boxes, models and files.

import { $, checkRadio, element } from "./dom.js";
import { firstModel, showModel } from "./models.js";
import { sentence } from "./remarks.js";

// A mere click gives a box whose `side` is so many pixels.
const TOOLS = {
  trail: { name: "A light trail", side: 64, hint: "Drag a box round one small light’s trail." },
  points: { name: "A star", side: 48, hint: "Drag a box round a star, with room on all sides." },
  region: { name: "A region", side: 384, hint: "Drag a box round a part with clear edges." },
};
const FITTED = { disk: "Missed focus", motion: "Straight motion", gaussian: "Softness" };

export class PsfPanel {
  #candidates = [];

  /** `onChange()` hears that the settings have changed, and `onBoxing()` that a box is wanted. */
  constructor(stage, { onChange, onBoxing }) {
    Object.assign(this, { stage, onChange });
    $("source").onchange = (event) => this.#change({ source: event.target.value });
    $("candidates").onchange = (event) =>
      this.#change({ candidate: JSON.parse(event.target.value) });
    $("box-clear").onclick = () => this.#change({ box: null, candidate: null });
    $("psf-key").onchange = (event) => this.#change({ psfKey: event.target.value });
    $("hints").onchange = () => this.#change({ hints: readHints(), candidate: null });
    for (const button of $("tools").children) {
      button.onclick = () => {
        onBoxing();
        this.#toggleTool(button);
      };
    }
  }

  open(picture, settings) {
    Object.assign(this, { picture, settings });
    for (const input of $("hints").querySelectorAll("[data-hint]")) {
      input.value = settings.hints[input.dataset.hint] ?? "";
    }
    $("psf-key").value = settings.psfKey;
    this.#toggleTool(null);
    this.#showSource();
    this.showEstimate(null);
  }

  useFiles(files) {
    this.#change({ source: "file", files, psfKey: "" });
    $("psf-key").value = "";
  }

  /** With null, none is at hand for the present settings. */
  showEstimate(estimate) {
    this.#candidates = estimate?.candidates ?? [];
    $("candidates").replaceChildren(...this.#candidates.map(candidateButton));
    $("candidates").hidden = this.#candidates.length < 2;
    this.#showChosen();
  }

  /** The PSF that a model or a file has given, or that a picture of a batch has to itself. */
  showFindings(findings) {
    const own = findings?.ownEstimate;
    if (this.settings.source !== "estimate") showKernel(findings?.psf);
    else if (own)
      describe({ ...own, picture: own.confidence && findings.psf }, "This picture’s own:\n");
    else if (this.#chosen) this.#showChosen();
    else $("psf-text").textContent = "No PSF was found.";
  }

  /** The box that the estimate rests on, if any. */
  get box() {
    return this.settings.source === "estimate" ? this.settings.box : null;
  }

  #change(changes) {
    const { settings } = this;
    Object.assign(settings, changes);
    if (settings.source === "model")
      settings.model ??= firstModel(this.picture, this.#chosen?.model);
    if ("source" in changes) this.#toggleTool(null);
    this.#showSource();
    this.#showChosen();
    this.onChange();
  }

  #showSource() {
    const { settings } = this;
    checkRadio($("source"), settings.source);
    for (const name of ["estimate", "model", "file"]) {
      $(`from-${name}`).hidden = settings.source !== name;
    }
    $("hints").hidden = settings.source !== "estimate";
    $("box-chosen").hidden = !settings.box;
    if (settings.box) {
      const { tool, rows, columns } = settings.box;
      const size = `${columns[1] - columns[0]} × ${rows[1] - rows[0]}`;
      $("box-text").textContent = `${TOOLS[tool].name}, in a box of ${size}`;
    }
    if (settings.source === "model") {
      showModel(settings.model, this.picture, (model) => {
        settings.model = model;
        this.onChange();
      });
    }
  }

  #showChosen() {
    const { source, files, candidate } = this.settings;
    $("psf-used").classList.toggle("is-current", source === "estimate");
    if (source !== "estimate") {
      $("psf-text").textContent = source === "file" ? files.map(({ name }) => name).join("\n") : "";
      $("psf-used").hidden = source === "file" && !files.length;
      return showKernel(null);
    }
    $("psf-used").hidden = false;
    checkRadio($("candidates"), JSON.stringify(candidate));
    describe(this.#chosen ?? { text: "estimating…" });
  }

  get #chosen() {
    return this.#candidates.find(({ number }) => number === this.settings.candidate);
  }

  /** Press this tool's button and release the others; or release it, if it was pressed. */
  #toggleTool(pressed) {
    const tool = pressed?.ariaPressed === "false" ? pressed.dataset.tool : null;
    for (const button of $("tools").children) button.ariaPressed = button.dataset.tool === tool;
    this.stage.askForBox(TOOLS[tool], (box) => {
      this.#toggleTool(null);
      if (box) this.#change({ box: { tool, ...box }, candidate: null });
    });
  }
}

function readHints() {
  const inputs = [...$("hints").querySelectorAll("[data-hint]")].filter(({ value }) => value);
  const valueOf = ({ dataset, type, value }) => {
    if (type === "number") return Number(value);
    return dataset.hint === "field" ? value === "true" : value;
  };
  return Object.fromEntries(inputs.map((input) => [input.dataset.hint, valueOf(input)]));
}

function describe({ text, confidence, picture }, lead = "") {
  const kind = FITTED[text.split(":")[0]];
  const words = kind ? `${kind}\n${text}` : sentence(text);
  $("psf-text").textContent = lead + words + (confidence ? `\nConfidence ${confidence}` : "");
  showKernel(picture);
}

function showKernel(address) {
  $("psf-picture").hidden = !address;
  if (address) $("psf-picture").src = address;
}

function candidateButton({ number, text, confidence, picture }) {
  const title = confidence ? `${text}, confidence ${confidence}` : text;
  const radio = element("input", { type: "radio", name: "candidate", ariaLabel: title });
  radio.value = JSON.stringify(number);
  const kernel = picture
    ? element("img", { className: "kernel", src: picture, alt: "" })
    : element("span", { className: "kernel" }, "–");
  return element("label", { title }, kernel, radio, confidence ?? "none");
}
