// What the user has set for the open picture. The panels edit it, and it outlives a reload.

import { takes } from "./method.js";
import { statesOptics } from "./models.js";

const KEY = "deblur";

export function settingsFor(picture) {
  const stored = JSON.parse(sessionStorage.getItem(KEY));
  if (stored?.mark === picture.mark) return stored;
  // No estimate from a specimen's slices comes near the model that its microscope has stated.
  const usual = statesOptics(picture) ? [{ source: "widefield" }] : [];
  const [first, ...others] = picture.psfs.length ? picture.psfs : usual;
  const isModel = typeof first?.source === "string" && !others.length;
  return {
    mark: picture.mark,
    source: !first ? "estimate" : isModel ? "model" : "file",
    hints: {},
    box: null, // its `tool`, `rows` and `columns`
    candidate: null,
    model: isModel ? first.source : null,
    files: isModel ? [] : picture.psfs, // each has a `source` for the server, and a `name`
    psfKey: "",
    options: {},
  };
}

export function keep(settings) {
  sessionStorage.setItem(KEY, JSON.stringify(settings));
}

/** As `recipe.py` reads it; or null, while a PSF file has yet to be chosen. */
export function recipeOf(settings) {
  const used = Object.entries(settings.options).filter(([name]) => takes(settings, name));
  const options = Object.fromEntries(used);
  if (settings.source === "model") return { psfs: [settings.model], options };
  if (settings.source === "estimate") {
    return { auto: { ...hintsOf(settings), candidate: settings.candidate }, options };
  }
  const psfs = settings.files.map((file) => file.source);
  return psfs.length ? { psfs, psf_key: settings.psfKey, options } : null;
}

/** A box asks for one PSF, so it overrules a field. A trail or a star overrules the kind too. */
function hintsOf({ hints, box }) {
  if (!box) return hints;
  const { tool, rows, columns } = box;
  const region = [rows[0], columns[0], rows[1] - rows[0], columns[1] - columns[0]];
  const { kind, size, bead } = hints;
  if (tool === "trail") return { kind: tool, size, region };
  return { kind: tool === "region" ? kind : tool, size, bead, region };
}
