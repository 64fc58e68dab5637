// The space by prefix. An estimate costs the device a few thousand reads, so it is fetched apart from
// the other figures: on a click, and once a minute while the page is in view.

const PREFIXES_REFRESH_MS = 60000;
const PREFIXES_REUSE_MS = 6000; // a little longer than the daemon keeps a sample

// `path` has the prefixes that were clicked, each longer than the last, as the daemon writes them.
// `request` is the AbortController of the fetch that is under way, and `cacheBytes` the cache's size at
// the last refresh.
const prefixView = { path: [], request: null, askedAt: -Infinity, cacheBytes: 0 };

// A prefix arrives with \xNN for some bytes, and an address needs %NN for those and for others.
const asQueryValue = (prefix) => encodeURIComponent(prefix).replaceAll("%5Cx", "%");

function prefixLink(path, text) {
  const button = html("button", { type: "button" }, text);
  button.onclick = () => fetchPrefixes(path);
  return button;
}

function drawPrefixPath(path) {
  const steps = [[], ...path.map((_, at) => path.slice(0, at + 1))].map((step) => {
    const text = step.length ? asKey(step.at(-1).slice(step.at(-2)?.length ?? 0)) : "all keys";
    return step.length < path.length ? prefixLink(step, text) : html("b", {}, text);
  });
  byId("prefix-path").replaceChildren(...(path.length ? steps : []));
}

function drawPrefixes(path, { prefixes, other, total, sampled_items }) {
  const box = byId("prefixes");
  if (!total.items) return showNothing(box, path.length ? "The sample has no key with this prefix." : "There are no items.");
  const row = (name, { bytes, items }) => {
    const cell = html("td", { class: "key" }, name);
    cell.style.setProperty("--share", asPercent(bytes / Math.max(prefixes[0]?.bytes ?? 0, other.bytes)));
    return html("tr", {}, cell, html("td", { class: "amount" },
      html("b", {}, asBytes(bytes)), " ", html("span", {}, asPercent(bytes / total.bytes)), " ",
      html("span", {}, `${asCount(items)} items`)));
  };
  const rows = prefixes.map((found) => row(prefixLink([...path, found.prefix], asKey(found.prefix)), found));
  if (other.items)
    rows.push(row(html("i", {}, prefixes.length ? "other keys" : `keys with no ${path.length ? "longer " : ""}prefix`), other));
  box.replaceChildren(html("table", {}, ...rows), html("p", { class: "note" }, sampled_items === total.items
    ? `All ${asCount(total.items)} items were counted.`
    : `Estimated from a sample of ${asCount(sampled_items)} items. The smaller a share is, the rougher its estimate.`));
}

async function fetchPrefixes(path) {
  prefixView.request?.abort();
  const request = new AbortController();
  if (path !== prefixView.path || !byId("prefixes").querySelector("table")) showNothing(byId("prefixes"), "Sampling the keys…");
  Object.assign(prefixView, { path, request, askedAt: performance.now() });
  drawPrefixPath(path);
  try {
    const response = await fetchOwn(`prefixes.json?under=${asQueryValue(path.at(-1) ?? "")}`, { signal: request.signal });
    if (response.ok) drawPrefixes(path, await response.json());
    else showNothing(byId("prefixes"), await response.text());
  } catch {
    if (request.signal.aborted) return;
    showNothing(byId("prefixes"), "fatcache did not answer.");
  }
  prefixView.request = null;
}

// A disk that is in trouble is left to its clients.
function showPrefixes({ stats, keys_hidden_by }) {
  const box = byId("prefixes");
  if (keys_hidden_by) return showNothing(box, WHY_KEYS_ARE_HIDDEN[keys_hidden_by]);
  if (stats.device_overloaded || !stats.healthy)
    return box.hasChildNodes() || showNothing(box, "Keys are not sampled while the device is overloaded or failing.");
  // A cache that has doubled, or lost half, is not worth a minute's wait.
  const hasChanged = stats.bytes > 2 * prefixView.cacheBytes || 2 * stats.bytes < prefixView.cacheBytes;
  const dueMs = hasChanged ? PREFIXES_REUSE_MS : PREFIXES_REFRESH_MS;
  if (document.hidden || prefixView.request || performance.now() - prefixView.askedAt < dueMs) return;
  prefixView.cacheBytes = stats.bytes;
  fetchPrefixes(prefixView.path);
}
