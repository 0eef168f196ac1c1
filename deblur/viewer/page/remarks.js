// Errors, warnings and notes, each beside the control that it is about.

import { $, element } from "./dom.js";

const PLACES = ["file", "psf", "method"];
const bySource = { file: [], result: [], error: [] };

export const sentence = (text) => text[0].toUpperCase() + text.slice(1);

/** The remarks from this source take the place of its earlier ones. */
export function setRemarks(source, remarks) {
  if (JSON.stringify(remarks) === JSON.stringify(bySource[source])) return;
  bySource[source] = remarks;
  const seen = new Set();
  const lines = Object.fromEntries(PLACES.map((place) => [place, []]));
  for (const [from, each] of Object.entries(bySource)) {
    for (const remark of each.filter(({ text }) => !seen.has(text) && seen.add(text))) {
      const line = remarkLine(remark);
      line.classList.toggle("of-result", from === "result");
      lines[remark.place ?? "method"].push(line);
    }
  }
  for (const place of PLACES) $(`${place}-remarks`).replaceChildren(...lines[place]);
}

export function remarkLine({ level, text }) {
  const label = { error: "Error: ", warning: "Warning: ", note: "Note: " }[level] ?? "";
  return element("p", { className: level }, element("strong", {}, label), text);
}

/** For an error of any kind. */
export const remarkOf = (error) =>
  error.remark ?? { level: "error", place: null, text: error.message };

/** A message over the picture; or, with null, none. */
export function showBanner(text) {
  $("banner").hidden = text === null;
  $("banner-text").textContent = text;
}

$("banner-close").onclick = () => showBanner(null);
