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

// Replaces what is in the box with empty axes. x() takes a share of the width, and y() a value.
function axes(box, entries, scale, format, xLabels) {
  const plot = svg("svg", { role: "img", "aria-label": box.previousElementSibling.textContent });
  box.replaceChildren(legend(entries), plot);
  const { width, height } = plot.getBoundingClientRect();
  const x = (share) => 46 + share * (width - 54);
  const y = (value) => 12 + (1 - scale.shareOf(value)) * (height - 32);
  for (const value of scale.marks) {
    plot.append(
      svg("path", { class: "grid", d: `M${x(0)} ${y(value)}H${x(1)}` }),
      svg("text", { x: x(0) - 7, y: y(value) + 4, "text-anchor": "end" }, format(value)));
  }
  for (const [share, label] of xLabels) {
    const anchor = share === 0 ? "start" : share === 1 ? "end" : "middle";
    plot.append(svg("text", { x: x(share), y: y(0) + 17, "text-anchor": anchor }, label));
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
    [[0, ago(span)], [0.5, ago(span / 2)], [1, "now"]]);
  for (const { hue, of } of series)
    drawLine(frame, shown.map((step) => [1 - step.age / span, of(step)]), hue);
}

function drawCurve(box, curve, deviceBytes) {
  if (!curve.length) return showNothing(box, "There have been too few gets to tell yet.");
  const shareOf = (bytes) => (Math.log2(bytes / deviceBytes) + 3) / 6;
  const labels = [-3, -1, 0, 1, 3].map((power) => [(power + 3) / 6, asBytes(deviceBytes * 2 ** power)]);
  const scale = linearScale(Math.max(0.01, ...curve.map(([, ratio]) => ratio)));
  const frame = axes(box, [{ name: "share of gets that would miss", hue: "amber" }], scale,
    asPercent, labels);
  const { plot, x, y } = frame;
  plot.append(svg("path", { class: "today", d: `M${x(0.5)} ${y(scale.marks[2])}V${y(0)}` }));
  drawLine(frame, curve.map(([bytes, ratio]) => [shareOf(bytes), ratio]), "amber");
  for (const [bytes, ratio] of curve) {
    const [cx, cy, isToday] = [x(shareOf(bytes)), y(ratio), bytes === deviceBytes];
    plot.append(svg("circle", { class: isToday ? "dot solid amber" : "dot amber", cx, cy, r: isToday ? 5 : 3 },
      svg("title", {}, `${asBytes(bytes)}: ${asPercent(ratio)}`)));
    if (isToday)
      plot.append(svg("text", { class: "mark", x: cx + 8, y: cy - 9 }, `today: ${asPercent(ratio)}`));
  }
}

// Each of `parts` has a name, a hue and a value.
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
    legend(parts.map((part) => ({ ...part, text: total ? format(part.value, total) : "" }))));
}

function drawHotKeys(box, rows, format) {
  if (!rows.length) return showNothing(box, "None in the last minute.");
  if (box.contains(getSelection().anchorNode) && !getSelection().isCollapsed) return; // being copied
  const row = ([key, rate]) => {
    const cell = html("td", { class: "key", title: key }, key);
    cell.style.setProperty("--share", `${(100 * rate) / rows[0][1]}%`);
    return html("tr", {}, cell, html("td", { class: "rate" }, format(rate) + "/s"));
  };
  box.replaceChildren(html("table", {}, ...rows.map(row)));
}

