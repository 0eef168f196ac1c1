// A Krylov method's residual after each step, on a logarithmic scale, as a chart.

import { element } from "./dom.js";

const [WIDTH, HEIGHT] = [298, 120];
const [LEFT, RIGHT, TOP, BOTTOM] = [34, WIDTH - 12, 12, HEIGHT - 20];
const STOPS = {
  discrepancy: "It reached the noise level.",
  iterations: "It took all its steps.",
  breakdown: "Its space could not grow any further.",
  unreachable: "It did not reach the noise level.",
  zero: "The picture is within the noise level from the start.",
};

/** Each history is of one channel, and is divided by the noise level. With null, draw nothing. */
export function drawConvergence(figure, convergence) {
  figure.hidden = !convergence;
  if (!convergence) return;
  const { precond, stops } = convergence;
  const histories = convergence.histories.filter((history) => history?.length);
  const name = precond === "none" ? "No preconditioner." : `Preconditioner ${precond}.`;
  const caption = [name, ...stops.map((stop) => STOPS[stop])].join(" ");
  const chart = histories.length ? [chartOf(histories)] : [];
  figure.replaceChildren(...chart, element("figcaption", {}, caption));
}

function chartOf(histories) {
  const values = histories.flat().filter((value) => value > 0);
  const low = values.reduce((a, b) => Math.min(a, b), 0.8);
  const high = values.reduce((a, b) => Math.max(a, b), 2);
  const steps = Math.max(...histories.map((history) => history.length));
  const x = (step) => LEFT + ((RIGHT - LEFT) * (step - 1)) / (steps - 1 || 1);
  const y = (value) =>
    BOTTOM - ((BOTTOM - TOP) * Math.log(Math.max(value, low) / low)) / Math.log(high / low);
  const label = (text, atX, atY, anchor) =>
    shape("text", { x: atX, y: atY, "text-anchor": anchor }, text);
  const curves = histories.map((history) =>
    shape("polyline", { points: history.map((value, at) => `${x(at + 1)},${y(value)}`).join(" ") }),
  );
  return shape(
    "svg",
    {
      viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
      role: "img",
      "aria-label": "The residual after each step",
    },
    shape("line", { x1: LEFT, x2: RIGHT, y1: y(1), y2: y(1) }),
    ...curves,
    ...histories.map((history) =>
      shape("circle", { cx: x(history.length), cy: y(history.at(-1)), r: 2.5 }),
    ),
    label(Number(high.toPrecision(2)), LEFT - 5, TOP + 4, "end"),
    label("1", LEFT - 5, y(1) + 3, "end"),
    label("residual ÷ noise level", RIGHT, TOP + 4, "end"),
    label("step 1", LEFT, HEIGHT - 6, "start"),
    label(steps > 1 ? `step ${steps}` : "", RIGHT, HEIGHT - 6, "end"),
  );
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}
