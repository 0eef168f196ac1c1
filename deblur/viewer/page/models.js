// The PSF models' sliders. A model is always held as the text that --psf takes.

import { $, offer, slider } from "./dom.js";

const angle = { label: "Angle, °", min: 0, max: 180, step: 0.5, placeholder: 0 };
const fwhm = { label: "FWHM", min: 1, max: 20, step: 0.05, start: 4 };
// A microscope's parameters start empty, which leaves them to the picture's file.
const optics = {
  na: { label: "Aperture", min: 0.1, max: 1.5, step: 0.01 },
  wavelength: { label: "Light, nm", min: 350, max: 800, step: 1 },
  index: { label: "Immersion", min: 1, max: 1.6, step: 0.001 },
  pixel: { label: "Pixel, nm", min: 20, max: 500, step: 1 },
  step: { label: "Slices, nm", min: 50, max: 1500, step: 5 },
};

const MODELS = {
  disk: {
    label: "disk: missed focus",
    parameters: { radius: { label: "Radius", min: 0.5, max: 40, step: 0.05, start: 3 } },
  },
  motion: {
    label: "motion: a straight line",
    parameters: { length: { label: "Length", min: 1, max: 100, step: 0.25, start: 10 }, angle },
  },
  gaussian: {
    label: "gaussian: softness",
    parameters: { sigma: { label: "Sigma", min: 0.3, max: 12, step: 0.02, start: 1.5 } },
  },
  moffat: {
    label: "moffat: stars through air",
    parameters: { fwhm, beta: { label: "Beta", min: 1, max: 8, step: 0.05, placeholder: 2.5 } },
  },
  airy: { label: "airy: diffraction", parameters: { fwhm } },
  box: {
    label: "box: a square",
    parameters: { size: { label: "Side", min: 1, max: 40, step: 0.1, start: 5 } },
  },
  widefield: { label: "widefield microscope", parameters: optics },
  confocal: {
    label: "confocal microscope",
    parameters: {
      ...optics,
      pinhole: { label: "Pinhole, AU", min: 0.2, max: 5, step: 0.05, placeholder: 1 },
    },
  },
};

/** The model to begin with for this picture. The estimate may have `fitted` one. */
export function firstModel(picture, fitted) {
  if (picture.depthAxis !== null && picture.stretch !== "sky") return startOf("widefield");
  return fitted ?? startOf(picture.stretch === "sky" ? "moffat" : "disk");
}

/** Whether the file states all that a microscope's model needs. */
export const statesOptics = (picture) =>
  picture.depthAxis !== null && Object.keys(optics).every((key) => picture.optics[key]);

/** How many times as deep as wide a voxel is, by this model's text or else by the file. */
export function depthAspect(picture, text) {
  const { pixel, step } = { ...picture.optics, ...parse(text ?? "").values };
  const aspect = Math.abs(step / pixel);
  return aspect > 0.01 && aspect < 100 ? aspect : 1;
}

/** Build the controls for this text. `onChange` gets each new one. */
export function showModel(text, picture, onChange) {
  const { name, values } = parse(text);
  const change = (newText) => {
    $("model-text").value = newText;
    onChange(newText);
  };
  const rebuild = (newText) => {
    showModel(newText, picture, onChange);
    onChange(newText);
  };
  const parameters = Object.hasOwn(MODELS, name) ? MODELS[name].parameters : {};
  const sliders = Object.entries(parameters)
    .filter(([key]) => key !== "step" || picture.depthAxis !== null)
    .map(([key, range]) => {
      const stated = picture.optics[key] && Number(picture.optics[key].toPrecision(4));
      const shown = { placeholder: stated ?? "", ...range, value: values[key] ?? "" };
      return slider(shown, (value) =>
        change(textOf(name, Object.assign(values, { [key]: value }))),
      );
    });
  $("parameters").replaceChildren(...sliders);
  $("model-hint").hidden = !("na" in parameters && picture.optics.na);
  $("model").value = name;
  $("model").onchange = () => rebuild(startOf($("model").value));
  $("model-text").value = text;
  $("model-text").onchange = () => rebuild($("model-text").value);
}

function startOf(name) {
  const entries = Object.entries(MODELS[name].parameters);
  return textOf(name, Object.fromEntries(entries.map(([key, { start }]) => [key, start ?? ""])));
}

function parse(text) {
  const [name, rest = ""] = text.toLowerCase().split(":");
  const pairs = rest.split(",").map((item) => item.split("=").map((part) => part.trim()));
  return { name: name.trim(), values: Object.fromEntries(pairs.filter(([, value]) => value)) };
}

function textOf(name, values) {
  const given = Object.entries(values).filter(([, value]) => value !== "");
  return given.length ? `${name}:${given.map((pair) => pair.join("=")).join(",")}` : name;
}

offer(
  $("model"),
  Object.entries(MODELS).map(([name, { label }]) => [name, label]),
);
