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

// Increments, decrements, touches and deletes.
const otherRequestsOf = (keys, gets, sets) => Math.max(0, keys - gets - sets);

function showHeadlineFigures({ stats, recent }) {
  const rate = (count) => asCount(count / Math.max(recent.elapsed_ns / 1e9, 1));
  const gets = getsOf(recent);
  const figures = [
    [gets ? asPercent(1 - recent.misses / gets) : "–", "hit rate, last minute"],
    [rate(gets), "gets a second"],
    [rate(recent.sets), "sets a second"],
    [rate(otherRequestsOf(recent.keys, gets, recent.sets)), "others a second"],
    [rate(recent.evictions), "evictions a second"],
    [stats.request_p99_us ? asLatency(stats.request_p99_us) : "–", "request, p99"],
    [asCount(stats.curr_items), "items"],
    [asCount(stats.curr_connections), "connections"],
  ];
  byId("figures").replaceChildren(...figures.map(([value, name]) =>
    html("div", {}, html("b", {}, value), html("span", {}, name))));
}

function showHistory({ history }) {
  const steps = history.map(([ageMs, ms, keys, hits, misses, sets, requestP99, readP50, readP99]) => ({
    age: (ageMs - history[0][0]) / 1000, seconds: Math.max(ms, 1) / 1000,
    gets: hits + misses, misses, sets, others: otherRequestsOf(keys, hits + misses, sets),
    requestP99, readP50, readP99,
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
    { name: "others", hue: "green", of: (step) => step.others / step.seconds },
  ], {
    format: asCount, scaleFor: linearScale, hasData: (step) => step.gets + step.sets + step.others,
    nothing: "No requests in the last ten minutes.",
  });
  drawOverTime(byId("latency"), steps, [
    { name: "request p99", hue: "violet", of: (step) => step.requestP99 || null },
    { name: "read p99", hue: "amber", of: (step) => step.readP99 || null },
    { name: "read median", hue: "blue", of: (step) => step.readP50 || null },
  ], {
    format: asLatency, scaleFor: logScale, hasData: (step) => step.requestP99 + step.readP99,
    nothing: "No requests in the last ten minutes.",
  });
}

function noteOnEvictions({ evicted_idle_seconds }, { evictions }) {
  if (!evictions) return "none in the last minute";
  return "last minute" + (evicted_idle_seconds ? `, of items idle for about ${asDuration(evicted_idle_seconds)}` : "");
}

function showUsage({ stats, recent, device_bytes, transfer_bytes }) {
  const part = (name, hue, value) => ({ name, hue, value: Math.max(value, 0) });
  const memory = [
    part("index", "blue", stats.hash_bytes),
    part("memory slabs", "green", stats.memory_slab_bytes),
    part("hot tier", "violet", stats.hot_bytes),
    part("transfers, at most", "grey", transfer_bytes),
  ];
  byId("usage").replaceChildren(
    bar("Where hits come from", "last minute", [
      part("memory slabs", "green", recent.hits_memory),
      part("hot tier", "violet", recent.hits_hot),
      part("device", "blue", recent.hits_device),
    ], (hits, total) => asPercent(hits / total)),
    bar("Evictions", noteOnEvictions(stats, recent), [
      part("from the device", "blue", recent.device_evictions),
      part("for the index", "violet", recent.index_evictions),
      { ...part("not admitted", "amber", recent.not_admitted), aside: recent.not_admitted && asBytes(recent.not_admitted_bytes) },
    ], asCount),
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
  const { curve, curve_with_index_room, device_bytes } = figures;
  drawCurves(byId("curve"), curve_with_index_room.length ? [
    { name: "with today's index", hue: "amber", points: curve },
    { name: "with a larger index", hue: "blue", points: curve_with_index_room },
  ] : [
    { name: "gets that would miss", hue: "amber", points: curve },
  ], device_bytes, (bytes) => isEarlyFor(figures, bytes));
}

function show(figures) {
  byId("instance").textContent = `${location.host} · version ${figures.version} · up ${asDuration(figures.stats.uptime)}`;
  showVerdict(verdictOn(figures));
  showHeadlineFigures(figures);
  showCharts(figures);
  showUsage(figures);
  showPrefixes(figures);
  showHotKeys(figures);
}

function fetchOwn(path, options) {
  // fetch() refuses an address with a password in it, which the page's own may have.
  const address = new URL(path, location.origin + location.pathname);
  // With its cache, a browser would make a second request wait for the first.
  return fetch(address, { cache: "no-store", ...options });
}

const requestFigures = (credentials) => fetchOwn("status.json", { credentials, signal: AbortSignal.timeout(5 * REFRESH_MS) });

// Returns { figures }, or else the { status } of the refusal, which is undefined if nothing answers.
async function fetchFigures() {
  // A browser whose login is refused holds the request while it asks for a password. A second
  // request, with no login, tells that apart from a daemon that does not answer.
  let status;
  const probe = setTimeout(() => requestFigures("omit").then((response) => (status = response.status), () => {}), REFRESH_MS);
  try {
    const response = await requestFigures("same-origin");
    return response.ok ? { figures: await response.json() } : { status: response.status };
  } catch {
    return { status };
  } finally {
    clearTimeout(probe);
  }
}

async function refresh() {
  const { figures, status } = await fetchFigures();
  // Each try with a refused login would ask for the password again, and count as a failed login.
  if (status !== 401) setTimeout(refresh, REFRESH_MS);
  document.querySelector("main").classList.toggle("stale", !figures);
  if (!figures) return showVerdict(verdictOnFailure(status));
  show(figures);
  window.onresize = () => showCharts(figures);
}

document.title = `fatcache on ${location.host}`;
refresh();
