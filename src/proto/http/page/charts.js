// The charts, bars and tables. A `hue` is one of the colour classes of status.css.

function showNothing(box, why) {
  box.replaceChildren(html("p", { class: "nothing" }, why));
}

function legend(entries) {
  const entry = ({ name, hue, text }) =>
    html("span", { class: hue }, html("i", {}), name + " ", html("b", {}, text || ""));
  return html("div", { class: "legend" }, ...entries.map(entry));
}

// A scale has the values at its bottom, middle and top, and gives any value's share of the height.
function linearScale(highest) {
  const power = 10 ** Math.floor(Math.log10(highest));
  const top = power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= highest);
  return { marks: [0, top / 2, top], shareOf: (value) => value / top };
}

// From 10 up, so that one slow moment does not flatten the rest.
function logScale(highest) {
  const decades = 2 * Math.max(1, Math.ceil(Math.log10(highest / 10) / 2));
  return {
    marks: [0, decades / 2, decades].map((power) => 10 * 10 ** power),
    shareOf: (value) => Math.max(0, Math.log10(value / 10) / decades),
  };
}

// Adds a label to a plot, unless it would run into one that is already there.
function addLabel(plot, attributes, text) {
  const gap = 4;
  const label = plot.appendChild(svg("text", attributes, text));
  const box = label.getBBox();
  const overlaps = (other) => box.x < other.x + other.width + gap && other.x < box.x + box.width + gap &&
    box.y < other.y + other.height && other.y < box.y + box.height;
  if ([...plot.querySelectorAll("text")].some((other) => other !== label && overlaps(other.getBBox())))
    label.remove();
}

// Replaces what is in the box with empty axes. x() takes a share of the width, and y() a value.
// `xLabels` are [share of the width, text], the most important first.
function axes(box, entries, scale, format, xLabels) {
  const plot = svg("svg", { role: "img", "aria-label": box.previousElementSibling.textContent });
  box.replaceChildren(legend(entries), plot);
  const { width, height } = plot.getBoundingClientRect();
  const x = (share) => 46 + share * (width - 54);
  const y = (value) => 12 + (1 - scale.shareOf(value)) * (height - 36);
  for (const value of scale.marks) {
    plot.append(
      svg("path", { class: "grid", d: `M${x(0)} ${y(value)}H${x(1)}` }),
      svg("text", { x: x(0) - 7, y: y(value) + 4, "text-anchor": "end" }, format(value)));
  }
  for (const [share, label] of xLabels) {
    const anchor = share === 0 ? "start" : share === 1 ? "end" : "middle";
    addLabel(plot, { x: x(share), y: y(0) + 20, "text-anchor": anchor }, label);
  }
  return { plot, x, y };
}

// A point is [share of the width, value]. One whose value is null breaks the line.
function drawLine({ plot, x, y }, points, hue) {
  const runs = [[]];
  for (const [share, value] of points) {
    if (value === null) runs.push([]);
    else runs.at(-1).push([x(share), y(value)]);
  }
  for (const run of runs.filter((run) => run.length)) {
    const line = `M${run.join("L")}h0`;
    plot.append(
      svg("path", { class: `area ${hue}`, d: `${line}V${y(0)}H${run[0][0]}Z` }),
      svg("path", { class: `line ${hue}`, d: line }));
  }
}

// Each of `series` has a name, a hue, and a function from a step of the history to its value.
function drawOverTime(box, steps, series, { format, scaleFor, hasData, nothing }) {
  if (!steps.some(hasData)) return showNothing(box, nothing);
  const highest = Math.max(...series.flatMap(({ of }) => steps.map(of)));
  const span = [60, 120, 240, 600].find((seconds) => seconds >= steps.at(-1).age) || 600;
  const shown = steps.filter((step) => step.age <= span);
  const entries = series.map(({ name, hue, of }) =>
    ({ name, hue, text: of(steps[0]) === null ? "" : format(of(steps[0])) }));
  const ago = (seconds) => asDuration(seconds) + " ago";
  const frame = axes(box, entries, scaleFor(highest), format,
    [[0, ago(span)], [1, "now"], [0.5, ago(span / 2)]]);
  for (const { hue, of } of series)
    drawLine(frame, shown.map((step) => [1 - step.age / span, of(step)]), hue);
}

// Each of `curves` has a name, a hue and points of [bytes, miss ratio]. The first passes through
// today's miss ratio. isEarly() tells whether the prediction for a size is still unsure.
function drawCurves(box, curves, deviceBytes, isEarly) {
  const points = curves.flatMap(({ points }) => points);
  if (!points.length) return showNothing(box, "There have been too few gets to tell yet.");
  const shareOf = (bytes) => (Math.log2(bytes / deviceBytes) + 3) / 6;
  const labels = [0, 3, -3, 1, -1].map((power) => [(power + 3) / 6, asBytes(deviceBytes * 2 ** power)]);
  const scale = linearScale(Math.max(0.01, ...points.map(([, ratio]) => ratio)));
  const isUnsure = (bytes) => bytes !== deviceBytes && isEarly(bytes);
  const hollow = points.some(([bytes]) => isUnsure(bytes)) ? [{ name: "early estimate", hue: "hollow grey" }] : [];
  const frame = axes(box, [...curves, ...hollow], scale, asPercent, labels);
  const { plot, x, y } = frame;
  plot.append(svg("path", { class: "today", d: `M${x(0.5)} ${y(scale.marks[2])}V${y(0)}` }));
  for (const { hue, points } of curves.slice().reverse()) {
    drawLine(frame, points.map(([bytes, ratio]) => [shareOf(bytes), ratio]), hue);
    for (const [bytes, ratio] of points) {
      const look = { class: `dot ${hue}${isUnsure(bytes) ? " hollow" : ""}`, r: bytes === deviceBytes ? 4.5 : 2.5 };
      plot.append(svg("circle", { ...look, cx: x(shareOf(bytes)), cy: y(ratio) },
        svg("title", {}, `${asBytes(bytes)}: ${asPercent(ratio)}`)));
    }
  }
  // The curve falls to the right, so the space above it on that side is free.
  const today = curves[0].points.find(([bytes]) => bytes === deviceBytes)[1];
  plot.append(svg("text", { class: "mark", x: x(0.5) + 8, y: y(today) - 9 }, `today: ${asPercent(today)}`));
}

// Each of `parts` has a name, a hue, a value, and perhaps an `aside` to follow the value.
function bar(title, note, parts, format) {
  const total = parts.reduce((sum, part) => sum + part.value, 0);
  const piece = ({ hue, value }) => {
    const node = html("div", { class: hue });
    node.style.width = `${total ? (100 * value) / total : 0}%`;
    return node;
  };
  return html("div", {},
    html("h2", {}, title + " ", html("span", {}, note)),
    html("div", { class: "bar" }, ...parts.map(piece)),
    legend(parts.map((part) => ({ ...part, text: total ? format(part.value, total) + (part.aside ? ` (${part.aside})` : "") : "" }))));
}

function drawHotKeys(box, rows, format) {
  if (!rows.length) return showNothing(box, "No key has been hot in the last minute.");
  if (box.contains(getSelection().anchorNode) && !getSelection().isCollapsed) return; // being copied
  const row = ([key, rate]) => {
    const cell = html("td", { class: "key" }, asKey(key));
    cell.style.setProperty("--share", `${(100 * rate) / rows[0][1]}%`);
    return html("tr", {}, cell, html("td", { class: "rate" }, format(rate) + "/s"));
  };
  box.replaceChildren(html("table", {}, ...rows.map(row)));
}

