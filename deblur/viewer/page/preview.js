// Keeps the stage up to date. Each kind of request cancels the one of its kind before it.

import { ask, isSilent } from "./api.js";
import { $, showProgress } from "./dom.js";
import { Layer } from "./layer.js";
import { remarkOf, setRemarks, showBanner } from "./remarks.js";

const CALM = 30; // ms without a change, before the server is asked
const BEFORE_WHOLE = 700; // ms of rest, before the whole picture is begun
const IN_STEP = 150; // ms that a new slice waits for its other half, so that the two come together

export class Preview {
  #running = {}; // an AbortController for each kind
  #scene = null; // the layers for the plane and the look that are wanted
  #shown = null; // those on the stage
  #estimate = null; // the `key` of the settings that it is for, and a promise that it is `done`
  #states = {}; // what to say of each kind of work
  #isStopped = false;

  /** The listeners are `onEstimate(estimate)`, `onFindings(findings)` and `onWhole(share)`. */
  constructor(stage, planes, listeners) {
    Object.assign(this, { stage, planes }, listeners);
  }

  /** `setRecipe` must follow. */
  open(picture) {
    this.picture = picture;
    this.#estimate = { key: "of another picture" };
    this.#renewScene();
    this.#fetchBefore();
  }

  /** What was restored with other settings goes at once. With null, nothing can be restored. */
  setRecipe(recipe) {
    this.recipe = recipe;
    for (const scene of [this.#scene, this.#shown]) scene?.after.clear();
    this.stage.draw();
    this.#cancel("whole");
    this.#states = { estimate: this.#states.estimate };
    setRemarks("error", []);
    document.body.classList.add("is-pending");
    this.#followEstimate();
    this.#fetchAfter();
  }

  /** While the server is stopped, no work is under way, whatever has been asked for. */
  setStopped(isStopped) {
    this.#isStopped = isStopped;
    this.#say();
  }

  /** After a pan or a zoom. */
  refresh() {
    this.#fetchBefore();
    this.#fetchAfter();
  }

  /** After a change of the slice or the look. */
  renew() {
    this.#renewScene();
    this.refresh();
  }

  #renewScene() {
    this.#scene = { before: new Layer(), after: new Layer(), since: performance.now() };
  }

  #fetchBefore() {
    $("canvas").ariaBusy = true;
    this.#run("before", async (signal) => {
      await rest(this.#scene === this.#shown ? CALM : 0, signal);
      await this.#fill("before", signal);
      if (this.#scene !== this.#shown) await rest(IN_STEP, signal);
      $("canvas").ariaBusy = false;
    });
  }

  #fetchAfter() {
    if (!this.recipe) {
      this.#cancel("after");
      return this.#say("after", { text: "Choose a PSF file", isIdle: true });
    }
    this.#say("after", { text: "Restoring", share: 0 });
    this.#run("after", async (signal) => {
      await rest(CALM, signal);
      await this.#estimate?.done;
      signal.throwIfAborted();
      const { findings } = await this.#fill("after", signal);
      this.#states.findings = findings;
      this.#say("after", null);
      if (!findings.isFinal && !this.#running.whole) this.#fetchWhole();
    });
  }

  #fetchWhole() {
    if (!this.picture.finishesUnasked) return;
    const tell = (share) => {
      this.#say("whole", { text: "Preview. Restoring the whole picture", share });
      this.onWhole(share);
    };
    tell(0);
    this.#run("whole", async (signal) => {
      await rest(BEFORE_WHOLE, signal);
      await ask("whole", this.#body, { signal, onFrame: ({ progress }) => tell(progress) });
      this.#states.whole = null;
      this.#fetchAfter();
    });
  }

  /** Ask for an estimate, unless the one at hand holds for these settings too. */
  #followEstimate() {
    const { auto, options } = this.recipe ?? {};
    const key =
      auto && JSON.stringify([{ ...auto, candidate: null }, options.gamma, options.despike]);
    if (key === this.#estimate?.key && !this.#estimate?.hasFailed) return;
    const estimate = (this.#estimate = key ? { key } : null);
    this.#cancel("estimate");
    this.#states.estimate = null;
    this.onEstimate(null);
    if (!estimate) return;
    const signal = this.#restart("estimate");
    const tell = (share) => this.#say("estimate", { text: "Estimating the PSF", share });
    const onFrame = (frame) =>
      frame.estimate ? this.onEstimate(frame.estimate) : tell(frame.progress);
    tell(0);
    estimate.done = ask("estimate", this.#body, { signal, onFrame });
    estimate.done
      .catch(() => (estimate.hasFailed = true)) // the request that waits for it says why
      .then(() => signal.aborted || this.#say("estimate", null));
  }

  /** Ask for one layer of what is in view. */
  async #fill(kind, signal) {
    const { planes, stage } = this;
    const scene = this.#scene;
    const view = { ...stage.view, plane: planes.plane, index: planes.index };
    const answer = scene[kind].begin();
    const onFrame = ({ patch, progress, findings }, bytes) => {
      if (patch) {
        answer.add(patch, bytes);
        this.#reveal(scene);
      } else if (findings) {
        this.#showFindings(findings);
      } else {
        this.#say("after", { text: "Restoring", share: progress });
      }
    };
    const all = await ask(kind, { ...this.#body, view, look: planes.look }, { signal, onFrame });
    answer.finish();
    stage.draw();
    return all;
  }

  #reveal(scene) {
    if (scene !== this.#scene || scene.before.isEmpty) return;
    const wait = scene.since + IN_STEP - performance.now();
    if (scene !== this.#shown && scene.after.isEmpty && wait > 0) {
      setTimeout(() => this.#reveal(scene), wait);
      return;
    }
    this.#shown = scene;
    this.stage.show(scene);
  }

  #showFindings(findings) {
    document.body.classList.remove("is-pending");
    setRemarks("error", []);
    setRemarks("result", findings?.remarks ?? []);
    this.onFindings(findings);
  }

  #run(kind, work) {
    const signal = this.#restart(kind);
    work(signal).catch((error) => {
      if (signal.aborted || isSilent(error)) return;
      if (kind === "before") return showBanner(error.message);
      if (kind === "after") this.#showFindings(null);
      setRemarks("error", [remarkOf(error)]);
      document.querySelector("#panel .error")?.scrollIntoView({ block: "nearest" });
      const text = kind === "after" ? "Not restored" : "Preview only";
      this.#say(kind, { text: `${text}: see the error among the settings`, isIdle: true });
    });
  }

  #restart(kind) {
    this.#cancel(kind);
    this.#running[kind] = new AbortController();
    return this.#running[kind].signal;
  }

  #cancel(kind) {
    this.#running[kind]?.abort();
    delete this.#running[kind];
  }

  /** The status line tells of the first step that is not done. */
  #say(kind, state) {
    if (kind) this.#states[kind] = state;
    if (this.#isStopped) {
      $("status").textContent = "Stopped";
      $("after-label").textContent = this.#shown?.after.isEmpty ? "Not restored" : "After";
      return showProgress($("progress"), null);
    }
    const { estimate, after, whole, findings } = this.#states;
    const done = findings?.isFinal
      ? "Done: this is what Save writes"
      : "Preview. Save restores the whole picture";
    const { text, share, isIdle } = estimate ?? after ?? whole ?? { text: done, isIdle: true };
    $("status").textContent = isIdle ? text : `${text}…`;
    showProgress($("progress"), isIdle ? null : share);
    const label = findings?.hasOwnLevels ? "After, by its own levels" : "After";
    $("after-label").textContent = !after ? label : after.isIdle ? "Not restored" : `${text}…`;
    $("stage").ariaBusy = Boolean(after && !after.isIdle);
  }

  get #body() {
    return { picture: this.picture.mark, recipe: this.recipe };
  }
}

function rest(milliseconds, signal) {
  return new Promise((resolve, reject) => {
    setTimeout(() => (signal.aborted ? reject(signal.reason) : resolve()), milliseconds);
  });
}
