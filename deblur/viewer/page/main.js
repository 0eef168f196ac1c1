// Joins the parts of the page.

import { ask, watchServer } from "./api.js";
import { $, showProgress } from "./dom.js";
import { MethodPanel } from "./method.js";
import { depthAspect } from "./models.js";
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
const started = ask("start", {});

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
    psf.showFindings(findings);
    if (findings) planes.followFindings(findings);
    readout.renew();
  },
});
const readout = new Readout(planes, preview);
const psf = new PsfPanel(stage, { onChange: applySettings, onBoxing: () => planes.turnTo("YX") });
const saving = new Saving();
const opening = new Opening(started, {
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

const start = await started; // a file that is dropped meanwhile waits for it too
const method = new MethodPanel(start.options, applySettings);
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
  planes.setDepthAspect(depthAspect(picture, settings.source === "model" ? settings.model : null));
  saving.setRecipe(
    recipe,
    files.filter((file) => file.isUploaded).map((file) => file.name),
  );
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
  preview.setStopped(!isAlive);
  if (isAlive && picture) applySettings();
  if (!isAlive) for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

function factsOf({ key, letters, shape, type, depthAxis, channelAxis, isColour }) {
  const sizeOf = (letter) => shape[letters.indexOf(letter)];
  const counts = shape.map((length, axis) => {
    if ("YX".includes(letters[axis]) || length === 1 || (isColour && axis === channelAxis))
      return null;
    const names = { Z: "slices", T: "time points", C: "channels", S: "channels", Q: "pictures" };
    return `${length} ${names[axis === depthAxis ? "Z" : letters[axis]]}`;
  });
  return [key, `${sizeOf("X")} × ${sizeOf("Y")}`, ...counts, type].filter(Boolean).join(" · ");
}
