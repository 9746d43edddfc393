// What the panels share. Names from a scenario only ever become text nodes.

export const byId = (id) => document.getElementById(id);

// A reading's fields, in the plant's order.
export const P = 0, Q = 1, HERTZ = 2, VOLTS = 3, LOWEST = 4, HIGHEST = 5, FIELDS = 6;

const COLORS = ["#56b4e9", "#f0a830", "#3ecf9a", "#e58fc0", "#f0e442", "#ff7f50", "#a99cff", "#c5d0de"];
export const colorOf = (index) => COLORS[index % COLORS.length];

export function add(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function floats(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  return new Float32Array(bytes.buffer);
}

export function fixed(value, digits) {
  if (!Number.isFinite(value)) return "–";
  return value.toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
}
