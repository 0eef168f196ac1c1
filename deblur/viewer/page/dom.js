// Small builders. Text only ever enters the page as a text node, so a name cannot become markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Fill a select from pairs of value and label. */
export function offer(select, pairs) {
  select.replaceChildren(...pairs.map(([value, label]) => element("option", { value }, label)));
}

export function checkRadio(group, value) {
  for (const radio of group.querySelectorAll("input")) radio.checked = radio.value === value;
}

export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/**
 * A slider with a field for its number, which may also lie beyond the slider's ends.
 * `onChange` gets the number as text; it is empty if the field has been cleared.
 */
export function slider({ label, min, max, step, value, placeholder = "", isLog }, onChange) {
  const toSlider = isLog ? Math.log2 : Number;
  const range = element("input", { type: "range", ariaLabel: label });
  Object.assign(range, { min: toSlider(min), max: toSlider(max), step });
  const field = element("input", { type: "number", step: "any", placeholder, value });
  field.ariaLabel = `${label}, as a number`;
  const follow = () => {
    range.value = toSlider(field.value || placeholder || min);
    range.ariaValueText = field.value;
  };
  follow();
  range.oninput = () => {
    field.value = isLog ? Number((2 ** range.value).toPrecision(3)) : range.value;
    range.ariaValueText = field.value;
    onChange(field.value);
  };
  field.onchange = () => {
    follow();
    onChange(field.value);
  };
  const row = element("div", { className: "slider" }, element("span", {}, label), range, field);
  row.set = (number) => {
    field.value = number;
    follow();
  };
  return row;
}

/** A bar at this share; or, with null, none. */
export function showProgress(bar, share) {
  bar.hidden = share === null;
  bar.value = share ?? 0;
}
