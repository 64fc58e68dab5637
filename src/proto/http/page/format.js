// Numbers as text, and elements. The page's scripts are served as one, and this comes first.
"use strict";

function threeDigits(value) {
  return String(Number(value.toPrecision(3)));
}

function scaled(value, step, units) {
  let unit = 0;
  for (; value >= 999.5 && unit < units.length - 1; unit++) value /= step;
  return threeDigits(value) + units[unit];
}

const asCount = (count) => scaled(Math.round(count * 100) / 100, 1000, ["", "k", "M", "B"]);
const asBytes = (bytes) => scaled(bytes, 1024, [" B", " KB", " MB", " GB", " TB", " PB"]);
const asLatency = (us) => scaled(us, 1000, [" µs", " ms", " s"]);
const asPercent = (share) => Number((100 * share).toFixed(1)) + "%";

function asDuration(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"]];
  const [size, name] = units.find(([size]) => seconds >= 2 * size) || [1, "s"];
  return `${Math.floor(seconds / size)} ${name}`;
}

// A key arrives with \xNN for each byte that is not printable ASCII. This turns valid UTF-8 back into
// its characters, but for those that cannot be seen or that would reorder the text around them.
function asKey(escaped) {
  const tail = String.raw`\\x[89ab].`;
  const character = new RegExp(String.raw`\\x[cd].${tail}|\\xe.(?:${tail}){2}|\\xf.(?:${tail}){3}`, "g");
  return escaped.replace(character, (bytes) => {
    const text = new TextDecoder().decode(Uint8Array.from(bytes.split("\\x").slice(1), (hex) => parseInt(hex, 16)));
    return /^[^\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\ufffd]$/u.test(text) ? text : bytes;
  });
}

// Strings among the children become text nodes. Nothing on this page is ever parsed as markup.
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

