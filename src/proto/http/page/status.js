// Fetches the figures every two seconds, and lays them out.

const REFRESH_MS = 2000;
const byId = (id) => document.getElementById(id);

function showVerdict([first, ...others]) {
  const prose = (text) => text.split("`").map((part, at) => (at % 2 ? html("code", {}, part) : part));
  const parts = [html("h2", {}, first.headline), html("p", {}, ...prose(first.detail)),
    ...others.map(({ headline, detail }) =>
      html("p", { class: "also" }, html("b", {}, headline), " ", ...prose(detail)))];
  const verdict = byId("verdict");
  verdict.className = first.tone;
  // A screen reader would read it out again.
  if (verdict.textContent !== parts.map((part) => part.textContent).join(""))
    verdict.replaceChildren(...parts);
}

function showHeadlineFigures({ stats, recent }) {
  const rate = (count) => asCount(count / Math.max(recent.elapsed_ns / 1e9, 1));
  const gets = getsOf(recent);
  const figures = [
    [gets ? asPercent(1 - recent.misses / gets) : "–", "hit rate, last minute"],
    [rate(gets), "gets a second"],
    [rate(recent.sets), "sets a second"],
    [rate(recent.evictions), "evictions a second"],
    [stats.device_read_p99_us ? asLatency(stats.device_read_p99_us) : "–", "device read, p99"],
    [asCount(stats.curr_items), "items"],
    [asCount(stats.curr_connections), "connections"],
  ];
  byId("figures").replaceChildren(...figures.map(([value, name]) =>
    html("div", {}, html("b", {}, value), html("span", {}, name))));
}

function showHistory({ history }) {
  const steps = history.map(([ageMs, ms, hits_memory, hits_hot, hits_device, misses, sets, p50, p99]) => ({
    age: (ageMs - history[0][0]) / 1000, seconds: Math.max(ms, 1) / 1000, misses, sets, p50, p99,
    gets: getsOf({ hits_memory, hits_hot, hits_device, misses }),
  }));
  drawOverTime(byId("hit-rate"), steps, [
    { name: "gets that hit", hue: "green", of: (step) => (step.gets ? 1 - step.misses / step.gets : null) },
  ], {
    format: asPercent, scaleFor: () => linearScale(1), hasData: (step) => step.gets,
    nothing: "No gets in the last ten minutes.",
  });
  drawOverTime(byId("requests"), steps, [
    { name: "gets", hue: "blue", of: (step) => step.gets / step.seconds },
    { name: "sets", hue: "violet", of: (step) => step.sets / step.seconds },
  ], {
    format: asCount, scaleFor: linearScale, hasData: (step) => step.gets + step.sets,
    nothing: "No gets or sets in the last ten minutes.",
  });
  drawOverTime(byId("latency"), steps, [
    { name: "median", hue: "blue", of: (step) => step.p50 || null },
    { name: "p99", hue: "amber", of: (step) => step.p99 || null },
  ], {
    format: asLatency, scaleFor: logScale, hasData: (step) => step.p99,
    nothing: "No reads of the device in the last ten minutes.",
  });
}

function showUsage({ stats, recent, device_bytes, transfer_bytes }) {
  const part = (name, hue, value) => ({ name, hue, value: Math.max(value, 0) });
  const memory = [
    part("index", "blue", stats.hash_bytes),
    part("memory slabs", "green", stats.memory_slab_bytes),
    part("hot tier", "violet", stats.hot_limit_bytes),
    part("transfers, at most", "grey", transfer_bytes),
  ];
  byId("usage").replaceChildren(
    bar("Where hits come from", "last minute", [
      part("memory slabs", "green", recent.hits_memory),
      part("hot tier", "violet", recent.hits_hot),
      part("device", "blue", recent.hits_device),
    ], (hits, total) => asPercent(hits / total)),
    bar("Device", asBytes(device_bytes), [
      part("live items", "blue", stats.device_live_bytes),
      part("dead, to be reused", "grey", stats.device_dead_bytes),
      part("free", "free", stats.device_limit_bytes - stats.device_live_bytes - stats.device_dead_bytes),
    ], asBytes),
    bar("Index", `up to ${asCount(stats.index_max_capacity)} keys`, [
      part("keys", "blue", stats.curr_items),
      part("free", "free", stats.index_max_capacity - stats.curr_items),
    ], asCount),
    bar("Memory", `${asBytes(memory.reduce((sum, { value }) => sum + value, 0))}, besides tables and buffers`,
      memory, asBytes));
}

const WHY_KEYS_ARE_HIDDEN = {
  flag: "Keys are hidden by --disable-dumping.",
  host: "Keys are hidden under this host name. Open the page as localhost or 127.0.0.1, or set up a login with -Y.",
};

function showHotKeys({ hot_keys, keys_hidden_by }) {
  for (const [ranking, format] of [["gets", asCount], ["sets", asCount], ["bytes", asBytes]]) {
    if (hot_keys) drawHotKeys(byId(`hot-${ranking}`), hot_keys[ranking], format);
    else showNothing(byId(`hot-${ranking}`), WHY_KEYS_ARE_HIDDEN[keys_hidden_by]);
  }
}

// They are drawn in pixels, to the size that their boxes have now.
function showCharts(figures) {
  showHistory(figures);
  drawCurve(byId("curve"), figures.curve, figures.device_bytes);
}

function show(figures) {
  byId("instance").textContent = `${location.host} · version ${figures.version} · up ${asDuration(figures.stats.uptime)}`;
  showVerdict(advise(figures));
  showHeadlineFigures(figures);
  showCharts(figures);
  showUsage(figures);
  showHotKeys(figures);
}

async function fetchFigures() {
  // fetch() refuses an address with a password in it, which the page's own may have.
  const address = new URL("status.json", location.origin + location.pathname);
  const response = await fetch(address, { signal: AbortSignal.timeout(5 * REFRESH_MS) });
  if (!response.ok) throw new Error(`status ${response.status}`);
  return response.json();
}

async function refresh() {
  const figures = await fetchFigures().catch((error) => showVerdict([{
    tone: "bad",
    headline: "fatcache does not answer.",
    detail: `The figures below are old. This page keeps trying (${error.message}).`,
  }]));
  setTimeout(refresh, REFRESH_MS);
  document.querySelector("main").classList.toggle("stale", !figures);
  if (!figures) return;
  show(figures);
  window.onresize = () => showCharts(figures);
}

document.title = `fatcache on ${location.host}`;
refresh();
