// The dialog that saves, and the command that would write the same file.

import { ask, isSilent } from "./api.js";
import { $, element, showProgress } from "./dom.js";
import { remarkLine, remarkOf } from "./remarks.js";

export class Saving {
  #asking = null; // for the command
  #saving = null;
  #replaces = false; // whether the user has been told that the file exists

  constructor() {
    $("save").onclick = () => {
      this.#tell([]);
      $("save-dialog").showModal();
    };
    $("save-close").onclick = () => $("save-dialog").close();
    $("save-dialog").onclose = () => this.#saving?.abort();
    $("save-form").oninput = () => {
      this.#tell([]);
      this.#showCommand();
    };
    $("save-form").onsubmit = (event) => {
      event.preventDefault();
      if (!this.#saving) this.#save();
    };
    for (const button of document.querySelectorAll("[data-copy]")) {
      button.onclick = async () => {
        await navigator.clipboard.writeText($("command").textContent);
        button.textContent = "Copied";
      };
    }
  }

  open(picture) {
    this.picture = picture;
    $("save-name").value = picture.output.name;
    $("save-folder").textContent = picture.output.folder;
    $("save-depth").value = "";
  }

  /** `uploads` are the names of its files whose folder the browser has not told. */
  setRecipe(recipe, uploads) {
    this.recipe = recipe;
    $("save").disabled = !recipe;
    const note = uploads.length
      ? `Add the folder of ${uploads.join(" and ")}, or run it there.`
      : "";
    for (const holder of document.querySelectorAll("[data-command-note]"))
      holder.textContent = note;
    this.#showCommand();
  }

  /** Saving waits for the whole picture, which may have been begun already. */
  showProgress(share) {
    if (this.#saving) showProgress($("save-progress"), share);
  }

  async #showCommand() {
    this.#asking?.abort();
    this.#asking = new AbortController();
    let command = "";
    try {
      if (this.recipe)
        ({ command } = await ask("command", this.#body, { signal: this.#asking.signal }));
    } catch (error) {
      if (isSilent(error)) return; // any other is shown beside its cause
    }
    for (const holder of document.querySelectorAll("[data-command]")) {
      const words = command.split(/( )/).filter(Boolean); // so that no line ends inside a flag
      holder.replaceChildren(
        ...words.map((word) => (word === " " ? word : element("span", {}, word))),
      );
    }
    for (const button of document.querySelectorAll("[data-copy]")) {
      Object.assign(button, { textContent: "Copy", disabled: !command });
    }
  }

  async #save() {
    const body = { ...this.#body, replace: this.#replaces };
    const { signal } = (this.#saving = new AbortController());
    this.#tell([{ level: "plain", text: "Saving…" }]);
    this.#lock(true);
    this.showProgress(0);
    try {
      const onFrame = ({ progress }) => progress && this.showProgress(progress);
      const { exists, saved } = await ask("save", body, { signal, onFrame });
      if (exists) {
        this.#tell([{ level: "warning", text: `${exists} exists. Replace it?` }], true);
      } else {
        const done = { level: "done", text: `Saved ${saved.path}` };
        this.#tell([done, ...saved.remarks]);
        $("download").hidden = !saved.isFile;
      }
    } catch (error) {
      const { text } = remarkOf(error);
      const kept = "Nothing was written, and your settings are kept.";
      this.#tell(isSilent(error) ? [] : [{ level: "error", text: `${text}. ${kept}` }]);
    } finally {
      this.#saving = null;
      this.#lock(false);
      showProgress($("save-progress"), null);
    }
  }

  #lock(isSaving) {
    $("save-name").readOnly = $("save-depth").disabled = isSaving;
    $("save-close").textContent = isSaving ? "Cancel" : "Close";
  }

  #tell(remarks, replaces = false) {
    this.#replaces = replaces;
    $("save-submit").textContent = replaces ? "Replace" : "Save";
    $("save-remarks").replaceChildren(...remarks.map(remarkLine));
    $("download").hidden = true;
  }

  get #body() {
    const output = { name: $("save-name").value, depth: $("save-depth").value };
    return { picture: this.picture.mark, recipe: this.recipe, output };
  }
}
