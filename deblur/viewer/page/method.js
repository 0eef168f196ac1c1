// The panel for the method, its strength, and the options that are folded away.

import { drawConvergence } from "./convergence.js";
import { $, element, offer, slider } from "./dom.js";

const METHODS = {
  auto: "automatic",
  photo: "photo: photographs",
  sky: "sky: stars and nebulae",
  stack: "stack: microscopes",
  tv: "tv: total variation",
  wiener: "wiener: the quickest",
  rl: "rl: Richardson–Lucy",
  gmres: "gmres: Krylov",
  tikhonov: "tikhonov: Krylov",
  tsvd: "tsvd: Krylov",
  rrgmres: "rrgmres: Krylov",
  lsqr: "lsqr: Krylov",
  none: "none: leave as it is",
};
const PRECONDS = {
  C1: "C1: optimal circulant",
  C2: "C2: superoptimal circulant",
  C3: "C3: sampled circulant",
  M1: "M1: Arnoldi, adjoint",
  M2: "M2: M1, plus identity",
  M3: "M3: Arnoldi",
  M4: "M4: M3, plus identity",
};
const MAIN = { method: ["Method"], precond: ["Preconditioner"] };
// Each option's label, and an example of its value.
const MORE = {
  prior: ["Prior"],
  target: ["Stars’ final FWHM", "auto, or pixels"],
  noise: ["Noise", "auto, 1%, poisson"],
  gamma: ["Tone curve", "auto, srgb, 2.2"],
  gain: ["Gain", "auto, or per photon"],
  background: ["Background", "auto, or a level"],
  saturation: ["Clipping level", "auto, a level, inf"],
  iterations: ["Iterations", "auto"],
  kp: ["Arnoldi steps, kP", "auto"],
  damping: ["Damping", "auto"],
  seed: ["Seed", "0"],
  boundary: ["Boundary"],
  series: ["Plan a batch"],
  despike: ["Leave out defects"],
};
const SERIES = [
  ["", "auto"],
  ["true", "as one series"],
  ["false", "picture by picture"],
];

// From the server: each option's `choices`, and the `methods` and `preconds` that take it.
let table;

/** Whether the chosen method and PSF have a use for this option. */
export function takes({ options, source }, name) {
  if (name === "psf_clean") return source === "file";
  const { methods, preconds } = table[name];
  const isFor = (names, chosen) => !names || names.includes(chosen);
  return isFor(methods, options.method) && isFor(preconds, options.precond);
}

export class MethodPanel {
  #inputs = { psf_clean: $("psf_clean") };

  constructor(options, onChange) {
    table = options;
    const set = (name, value) => {
      this.settings.options[name] = value;
      this.#showUsable();
      onChange();
    };
    for (const [holder, labels] of [
      [$("main-options"), MAIN],
      [$("more-options"), MORE],
    ]) {
      for (const [name, [label, placeholder]] of Object.entries(labels)) {
        const input = (this.#inputs[name] = inputFor(name, placeholder));
        const parts = input.type === "checkbox" ? [input, label] : [label, input];
        const className = input.type === "checkbox" ? "check" : "field";
        holder.append(element("label", { className }, ...parts));
      }
    }
    for (const [name, input] of Object.entries(this.#inputs)) {
      input.onchange = () => set(name, valueOf(name, input));
    }
    const range = { label: "Strength", min: 0.25, max: 8, step: 0.05, isLog: true };
    this.strength = slider({ ...range, value: 1, placeholder: 1 }, (value) =>
      set("strength", value),
    );
    $("strength").append(this.strength);
  }

  open(settings) {
    this.settings = settings;
    for (const [name, input] of Object.entries(this.#inputs)) {
      const value = settings.options[name];
      if (input.type === "checkbox") input.checked = value ?? name === "despike";
      else input.value = value ?? (table[name].choices ? "auto" : "");
    }
    this.strength.set(settings.options.strength ?? 1);
    this.#showUsable();
    this.showFindings(null);
  }

  showFindings(findings) {
    const isChosen = (this.settings.options.method ?? "auto") === "auto";
    $("summary").textContent = findings?.summary ?? "";
    $("summary").title = findings && isChosen ? `Chosen because ${findings.reason}` : "";
    drawConvergence($("convergence"), findings?.convergence);
  }

  #showUsable() {
    let changed = 0;
    for (const name of [...Object.keys(MAIN), ...Object.keys(MORE)]) {
      const input = this.#inputs[name];
      const isUsable = takes(this.settings, name);
      const isUsual =
        input.type === "checkbox" ? input.checked : ["", "auto"].includes(input.value);
      input.parentElement.hidden = !isUsable;
      if (name in MORE && isUsable && !isUsual) changed += 1;
    }
    $("more-count").textContent = changed ? `· ${changed} set` : "";
  }
}

function inputFor(name, placeholder) {
  const { choices } = table[name];
  if (name === "despike") return element("input", { type: "checkbox" });
  if (name !== "series" && !choices) return element("input", { placeholder, spellcheck: false });
  const select = element("select");
  const labelOf = (choice) => ({ method: METHODS, precond: PRECONDS })[name]?.[choice] ?? choice;
  offer(select, choices?.map((choice) => [choice, labelOf(choice)]) ?? SERIES);
  return select;
}

function valueOf(name, input) {
  if (input.type === "checkbox") return input.checked;
  if (name === "series") return input.value ? input.value === "true" : null;
  return input.value.trim().toLowerCase() === "auto"
    ? table[name].choices
      ? "auto"
      : ""
    : input.value;
}
