// Everything that came from a daemon reaches the page through here, as text and never as markup.

export const byId = (id) => document.getElementById(id);

const isShown = (child) => child !== null && child !== undefined && child !== false;

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(isShown));
  return made;
}

const drawnFrom = new WeakMap();

/** Rebuild only on a change, so that a button is not replaced between a press and its release. Focus keeps its place. */
export function fill(parent, data, build) {
  const key = JSON.stringify([data]);
  if (drawnFrom.get(parent) === key) return;
  drawnFrom.set(parent, key);
  const controls = () => [...parent.querySelectorAll("a, button, input, select")];
  const focused = controls().indexOf(document.activeElement);
  parent.replaceChildren(...build(data).filter(isShown));
  controls()[focused]?.focus({ preventScroll: true });
}

export const row = (...children) => element("div", { className: "row" }, ...children);
export const quiet = (...children) => element("div", { className: "quiet" }, ...children);
export const button = (text, onclick, more = {}) => element("button", { type: "button", onclick, ...more }, text);
export const submit = (text) => element("button", { className: "primary" }, text);
export const input = (name, more = {}) => element("input", { ariaLabel: name, placeholder: name, autocomplete: "off", ...more });
export const labelled = (text, control) => element("label", {}, text, control);
export const option = (value, text) => element("option", { value }, text);
export const swatch = (background) => element("i", { className: "swatch", style: `background: ${background}` });

export function select(name, choices, onChoose) {
  const options = Object.entries(choices).map(([value, text]) => option(value, text));
  return element("select", { ariaLabel: name, onchange: (event) => onChoose(event.target.value) }, ...options);
}

/** A card with a heading, and `tools` beside that. */
export function section(id, title, tools, ...children) {
  const head = element("div", { className: "head" }, element("h2", {}, title), ...tools);
  return element("section", { id, ariaLabel: title }, head, ...children);
}

/** A form that is sent once at a time, and is emptied only if `send` succeeds, so that nothing typed is lost. */
export function form(send, ...children) {
  let isSending = false;
  const onsubmit = async (event) => {
    event.preventDefault();
    if (isSending) return;
    isSending = true;
    try {
      if (await send()) event.target.reset();
    } finally {
      isSending = false;
    }
  };
  return element("form", { className: "row", onsubmit }, ...children);
}

/** Let an input offer the names that are later given to the returned function. */
export function suggestions(field, id) {
  const list = element("datalist", { id });
  field.setAttribute("list", id);
  field.after(list);
  return (names) => fill(list, names, () => names.map((name) => option(name, "")));
}
