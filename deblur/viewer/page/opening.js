// Pictures and PSF files, by dialog or by dropping them.

import { ask, isSilent, upload } from "./api.js";
import { $, element, showProgress } from "./dom.js";
import { remarkLine, showBanner } from "./remarks.js";

const COMPANION = /\.(ome|xml)$/i; // such a file only describes an OME-TIFF
const SEVERAL = { level: "plain", text: "This file holds several arrays. Which is the picture?" };

export class Opening {
  #running = null;

  /**
   * `started` is a promise of the server's first answer. `onPicture(picture)` and `onPsfs(files)`
   * get what has been opened, and `onFailure()` hears if nothing was.
   */
  constructor(started, listeners) {
    Object.assign(this, { started }, listeners);
    $("open").onclick = $("welcome-open").onclick = () => $("open-input").click();
    for (const button of document.querySelectorAll("[data-open-folder]")) {
      button.onclick = () => $("open-folder-input").click();
    }
    $("psf-open").onclick = () => $("psf-input").click();
    for (const input of [$("open-input"), $("open-folder-input"), $("psf-input")]) {
      input.onchange = () => {
        const files = [...input.files].map((file) => ({
          name: file.webkitRelativePath || file.name,
          file,
        }));
        input.value = ""; // so that the same file can be chosen again
        if (files.length) this.#take(files, input === $("psf-input"));
      };
    }
    $("read-close").onclick = () => $("read-dialog").close();
    this.#listenForDrops();
  }

  /** Let the user name the array or the axes of a file, and open it so. */
  askHowToRead({ file, key, axes }, error = null) {
    const arrays = Object.entries(error?.remark.arrays ?? {});
    const remark = arrays.length ? SEVERAL : error?.remark;
    $("read-remarks").replaceChildren(...(remark ? [remarkLine(remark)] : []));
    if (arrays.length || !error) $("arrays").replaceChildren(...arrays.map(arrayButton));
    $("read-key").value = key ?? "";
    $("read-axes").value = axes ?? "";
    $("read-form").onsubmit = (event) => {
      event.preventDefault();
      const request = { file, key: $("read-key").value.trim(), axes: $("read-axes").value.trim() };
      this.#attempt((signal) => this.#open(request, signal));
    };
    if (!$("read-dialog").open) $("read-dialog").showModal();
  }

  #listenForDrops() {
    const targetOf = (event) =>
      event.target.closest?.("#psf") && !$("from-file").hidden ? $("psf") : $("stage");
    const highlight = (target) => {
      for (const one of [$("psf"), $("stage")]) one.classList.toggle("is-target", one === target);
    };
    document.ondragover = (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      highlight(targetOf(event));
    };
    document.ondragleave = () => highlight(null);
    document.ondrop = (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault(); // or the browser would leave the page to show the file
      highlight(null);
      if (!$("save-dialog").open)
        this.#take(filesOf(event.dataTransfer), targetOf(event) === $("psf"));
    };
  }

  /** `given` is a list of `{name, file}`, or a promise of one. */
  #take(given, arePsfs) {
    this.#attempt(async (signal) => {
      const files = await given;
      checkLimits(files, (await this.started).limits);
      const tops = [...new Set(files.map(({ name }) => name.split("/")[0]))];
      tops.sort(new Intl.Collator(undefined, { numeric: true }).compare);
      const names = arePsfs ? tops : [tops.find((name) => !COMPANION.test(name)) ?? tops[0]];
      $("status").textContent = `Opening ${names[0]}…`;
      const onProgress = (share) => showProgress($("progress"), share);
      const numbers = await upload(files, names, { signal, onProgress });
      if (arePsfs) this.onPsfs(names.map((name, at) => ({ name, source: numbers[at] })));
      else await this.#open({ file: numbers[0] }, signal);
    });
  }

  async #open(request, signal) {
    try {
      const { picture } = await ask("open", request, { signal });
      $("read-dialog").close();
      this.onPicture(picture);
    } catch (error) {
      const needsName =
        error.remark && ($("read-dialog").open || Object.keys(error.remark.arrays).length);
      if (!needsName) throw error;
      this.onFailure();
      this.askHowToRead(request, error);
    }
  }

  /** If the work fails, what was open stays open. */
  async #attempt(work) {
    this.#running?.abort();
    this.#running = new AbortController();
    showBanner(null);
    try {
      await work(this.#running.signal);
    } catch (error) {
      if (isSilent(error)) return;
      showBanner(error.message);
      this.onFailure();
    }
  }
}

function arrayButton([name, description]) {
  const onclick = () => {
    $("read-key").value = name;
    $("read-form").requestSubmit();
  };
  return element("button", { type: "button", onclick }, description);
}

function checkLimits(files, { bytes, files: most }) {
  if (!files.length) throw new Error("That folder is empty.");
  if (files.length > most || files.reduce((sum, { file }) => sum + file.size, 0) > bytes) {
    throw new Error(
      `The page takes at most ${bytes / 2 ** 30} GiB and ${most.toLocaleString("en")} files at ` +
        "once. To open a larger picture, start deblur view with its name.",
    );
  }
}

/** What has been dropped, with all that its folders hold. */
async function filesOf(transfer) {
  const items = [...transfer.items].filter(({ kind }) => kind === "file");
  const lists = items.map((item) => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    return entry?.isDirectory ? filesIn(entry) : [{ name: file.name, file }];
  });
  return (await Promise.all(lists)).flat();
}

async function filesIn(entry) {
  if (entry.isFile)
    return [{ name: entry.fullPath.slice(1), file: await new Promise(entry.file.bind(entry)) }];
  const [reader, found] = [entry.createReader(), []];
  for (let some; (some = await new Promise(reader.readEntries.bind(reader))).length;) {
    found.push(...(await Promise.all(some.map(filesIn))).flat());
  }
  return found;
}
