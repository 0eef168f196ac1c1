// Joins the parts of the page.

import { ask, watchServer } from "./api.js";
import { $, showProgress } from "./dom.js";
import { MethodPanel } from "./method.js";
import { Opening } from "./opening.js";
import { Planes } from "./planes.js";
import { Preview } from "./preview.js";
import { PsfPanel } from "./psf.js";
import { Readout } from "./readout.js";
import { setRemarks } from "./remarks.js";
import { Saving } from "./saving.js";
import { keep, recipeOf, settingsFor } from "./settings.js";
import { Stage } from "./stage.js";

let picture = null;
let settings = null;

watchServer(showLife);
const start = await ask("start", {});

const stage = new Stage({
  onMove: () => preview.refresh(),
  onPoint: (pixel) => readout.pointAt(pixel),
});
const planes = new Planes({
  onTurn: () => {
    stage.look(planes.geometry);
    showPlane();
  },
  onChange: showPlane,
});
const preview = new Preview(stage, planes, {
  onEstimate: (estimate) => psf.showEstimate(estimate),
  onWhole: (share) => saving.showProgress(share),
  onFindings: (findings) => {
    method.showFindings(findings);
    psf.showUsed(findings?.psf);
    if (findings) planes.followFindings(findings);
    readout.renew();
  },
});
const readout = new Readout(planes, preview);
const psf = new PsfPanel(stage, { onChange: applySettings, onBoxing: () => planes.turnTo("YX") });
const method = new MethodPanel(start.options, applySettings);
const saving = new Saving();
const opening = new Opening(start.limits, {
  onPicture: open,
  onPsfs: (files) => psf.useFiles(files.map((file) => ({ ...file, isUploaded: true }))),
  onFailure: showStatusAgain,
});

$("reread").onclick = () => opening.askHowToRead(picture);
document.onkeydown = (event) => {
  const button = (event.ctrlKey || event.metaKey) && { o: $("open"), s: $("save") }[event.key];
  if (!button) return;
  event.preventDefault();
  if (!document.querySelector("dialog[open]")) button.click();
};
if (start.picture) open(start.picture);

function open(opened) {
  picture = opened;
  settings = settingsFor(picture);
  document.title = `${picture.name} – deblur`;
  $("name").textContent = picture.name;
  $("facts").textContent = factsOf(picture);
  document.body.classList.remove("is-empty");
  setRemarks("file", picture.remarks);
  setRemarks("result", []);
  readout.pointAt(null);
  planes.open(picture);
  stage.look(planes.geometry);
  psf.open(picture, settings);
  method.open(settings);
  saving.open(picture);
  preview.open(picture);
  applySettings();
}

function applySettings() {
  const recipe = recipeOf(settings);
  const files = [picture, ...(settings.source === "file" ? settings.files : [])];
  keep(settings);
  preview.setRecipe(recipe);
  saving.setRecipe(recipe, files.filter((file) => file.isUploaded).map((file) => file.name));
  markBox();
  readout.renew();
}

function showPlane() {
  preview.renew();
  markBox();
  readout.renew();
}

function markBox() {
  stage.mark(planes.plane === "YX" ? psf.box : null);
}

function showStatusAgain() {
  $("status").textContent = "";
  showProgress($("progress"), null);
  if (picture) preview.refresh();
}

/** A server that was only paused, as by Ctrl-Z, comes back. */
function showLife(isAlive) {
  if ($("stopped").hidden === isAlive) return;
  $("stopped").hidden = isAlive;
  $("panel").inert = $("welcome").inert = $("open").disabled = $("save").disabled = !isAlive;
  if (isAlive) {
    if (picture) applySettings();
    return;
  }
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  $("status").textContent = "Stopped";
  showProgress($("progress"), null);
}

function factsOf({ letters, shape, type }) {
  const sizeOf = (letter) => shape[letters.indexOf(letter)];
  const others = shape.length > (letters.endsWith("S") ? 3 : 2) ? `${letters} ${shape.join(" × ")}` : null;
  return `${others ?? `${sizeOf("X")} × ${sizeOf("Y")}`} · ${type}`;
}
