// The verdict: what limits the cache now, and what to change. It follows from one set of figures,
// and remembers nothing. What the cache holds is judged by its gauges, and never by past evictions.
//
// Each adviser looks for one condition, and returns nothing or { tone, headline, detail }. The tone
// is "bad" if clients are failing, "limit" if a change would help, and "good" or "idle" otherwise.
// In a detail, `backquotes` mark a flag.

const BUSY_CORE_SHARE = 0.9;
const SLOW_READ_US = 50000;
const FREQUENT_WRITER_WAITS = 30; // in the last minute
const FREQUENT_FAILED_LOGINS = 10; // in the last minute, which is more than a person mistypes
const NOTABLE_REFUSED_SHARE = 0.01; // of the sets
const CAPPED_WRITE_MARGIN = 0.2; // writes that are within this share of --max-write-rate are held to it
const MOSTLY_LIVE_SHARE = 0.6; // of the device; only --eviction=fifo evicts far below it
const WARM_UP_SECONDS = 300; // for which the misses of a cold start weigh on the curve
const SETTLED_SECONDS = 86400; // until a cache has seen a day's load, a smaller one is not suggested
const TELLING_LAPS = 2; // of a size, that clients must write before the curve is right for that size

const getsOf = (counts) => counts.hits_memory + counts.hits_hot + counts.hits_device + counts.misses;
const liveShareOf = (stats) => stats.device_live_bytes / stats.device_limit_bytes;
const isLimitedByIndex = (stats) => stats.index_is_full && !stats.device_is_full;
const memoryFlagOf = (settings) => (settings.command_line === "memcached" ? "`-m`" : "`--total-memory`");

// The miss ratio on a device of so many times today's size, or undefined if there is no curve yet.
function missRatioAt({ curve, device_bytes }, times) {
  return curve.find(([bytes]) => bytes === device_bytes * times)?.[1];
}

// Whether the cache has seen too little load for the curve to be right at this size of device.
function isEarlyFor({ stats }, bytes) {
  return stats.uptime < WARM_UP_SECONDS || stats.stored_bytes < TELLING_LAPS * bytes;
}

// A sentence to follow a prediction for this size of device, or "" if it needs none.
function caveatFor(figures, bytes) {
  const { uptime, stored_bytes } = figures.stats;
  if (!isEarlyFor(figures, bytes)) return "";
  return " This is an early estimate, from only " +
    (uptime < WARM_UP_SECONDS ? `${asDuration(uptime)} of load.` : `${asBytes(stored_bytes)} of writes.`);
}

// A change is worth a mention if it changes the misses by a tenth, and by 0.5% of the gets.
const differ = (fewer, more) => more - fewer >= Math.max(0.1 * more, 0.005);

// Conditions in which clients fail.

function adviseOnHungDevice({ stats, settings }) {
  if (stats.device_hung) return {
    tone: "bad",
    headline: "The device has stopped answering.",
    detail: "Check the disk and the kernel's log. " + (settings.request_timeout
      ? "Gets that need the device miss, and other commands that need it get errors."
      : "With `--request-timeout`, clients would get a miss instead of waiting."),
  };
}

function adviseOnDeviceErrors({ stats, recent }) {
  const isFailing = stats.device_failing || (!stats.healthy && !stats.device_hung);
  if (isFailing || recent.device_errors + recent.checksum_errors) return {
    tone: isFailing ? "bad" : "limit",
    headline: isFailing ? "The device is failing." : "The device has had errors.",
    detail: `Failed reads and writes in the last minute: ${asCount(recent.device_errors)}. ` +
      `Items read back damaged: ${asCount(recent.checksum_errors)}. Clients get misses, never wrong values. ` +
      "Check the disk and the log, and that nothing else writes to the device.",
  };
}

function adviseOnOverload({ stats, recent, settings }) {
  if (stats.device_hung || !(stats.device_overloaded || recent.overloads)) return;
  return {
    tone: stats.device_overloaded ? "bad" : "limit",
    headline: stats.device_overloaded ? "The disk cannot keep up." : "The disk fell behind in the last minute.",
    // Writes alone can overload it, and a read that is still waiting has no latency yet.
    detail: (stats.device_read_p99_us >= SLOW_READ_US
      ? `The slowest 1% of reads take ${asLatency(stats.device_read_p99_us)} or more. `
      : "Requests have had to wait for it. ") +
      `Use a faster disk, or raise ${memoryFlagOf(settings)} so that more hits come from memory.` +
      (settings.request_timeout ? "" : " `--request-timeout` bounds how long clients wait."),
  };
}

function adviseOnTimeouts({ stats, recent, settings }) {
  if (!recent.timeouts) return;
  const isOngoing = stats.device_hung || stats.device_overloaded;
  return {
    tone: isOngoing ? "bad" : "limit",
    headline: isOngoing ? "Requests are timing out." : "Requests timed out in the last minute.",
    detail: `Requests that waited ${settings.request_timeout} ms for the device, and got a miss or an error: ` +
      `${asCount(recent.timeouts)} in the last minute.` +
      (stats.device_hung ? "" : " Raise `--request-timeout` if clients can wait longer."),
  };
}

function adviseOnConnections({ stats, recent }) {
  if (!stats.accepting_conns) return {
    tone: "bad",
    headline: "New clients cannot connect.",
    detail: "The process has run out of file descriptors. Raise its limit on open files, or lower `-c`.",
  };
  if (recent.rejected_connections) return {
    tone: "bad",
    headline: "Clients are being turned away.",
    detail: `Connections refused in the last minute, at the limit of ${stats.max_connections}: ` +
      `${asCount(recent.rejected_connections)}. Raise \`-c\`.`,
  };
}

function adviseOnCertificate({ stats }) {
  const expiry = stats.tls_certificate_expiry_seconds;
  if (expiry && expiry <= stats.time) return {
    tone: "bad",
    headline: "The TLS certificate has expired.",
    detail: "Clients that check it cannot connect. Renew it, and send SIGHUP to load the new one.",
  };
}

function adviseOnLogins({ recent }) {
  if (recent.failed_logins >= FREQUENT_FAILED_LOGINS) return {
    tone: "limit",
    headline: "Logins are failing.",
    detail: `Logins refused in the last minute: ${asCount(recent.failed_logins)}. ` +
      "Check the clients' passwords against the file given to `-Y`.",
  };
}

// Advice for sets that were refused, if they are enough to matter. `sets` includes them.
function refusedSets({ sets }, refused, headline, fix) {
  if (refused && refused >= NOTABLE_REFUSED_SHARE * sets) return {
    tone: refused > sets / 2 ? "bad" : "limit",
    headline,
    detail: `${asPercent(refused / sets)} of the last minute's sets were refused. ${fix}`,
  };
}

function adviseOnLargeValues({ recent, settings }) {
  const flag = settings.command_line === "memcached" ? "`-I`" : "`--max-item-size`";
  return refusedSets(recent, recent.too_large, "Values are being refused as too large.",
    `The largest item is ${asBytes(settings.item_size_max)}. Raise ${flag}, or store smaller values.`);
}

function adviseOnStalledValues({ recent }) {
  return refusedSets(recent, recent.no_memory, "Values are being refused for lack of memory.",
    "Their clients stalled while sending them. Check those clients, or raise `--transfer-memory`.");
}

// Conditions in which the cache works, and could do better.

// The amounts are the daemon's, so that the page and the log agree. It gives none if the device is
// itself memory, if the index can all but fill the device, or if no index could.
function howToEnlargeIndex({ stats, settings }) {
  const raises = [["`-i`", stats.advised_index_bytes], [memoryFlagOf(settings), stats.advised_total_memory_bytes]]
    .filter(([, bytes]) => bytes).map(([flag, bytes]) => `${flag} to ${bytes / 2 ** 20} MB`);
  if (raises.length) return `Raise ${raises.join(" and ")} to fill the device with items of this size.`;
  if (stats.budget_device_bytes) return "Raise `-m` to hold more keys.";
  return liveShareOf(stats) < MOSTLY_LIVE_SHARE
    ? "Split the device between instances with `-s`."
    : "A larger index would hold few more items of this size, unless the device were larger too.";
}

function adviseOnIndex(figures) {
  const { stats, device_bytes, curve_with_index_room } = figures;
  if (!isLimitedByIndex(stats)) return;
  const today = missRatioAt(figures, 1);
  const withRoom = missRatioAt({ curve: curve_with_index_room, device_bytes }, 1);
  return {
    tone: "limit",
    headline: "Memory for the index limits the cache.",
    detail: `The index is full at ${asCount(stats.curr_items)} keys, so new keys ` +
      `${stats.index_evictions ? "evict" : "will soon evict"} old ones, while the device is ` +
      `${asPercent(liveShareOf(stats))} full. ${howToEnlargeIndex(figures)}` +
      (differ(withRoom, today)
        ? ` Misses would fall from ${asPercent(today)} to about ${asPercent(withRoom)}.${caveatFor(figures, device_bytes)}`
        : ""),
  };
}

// A full device turns away items that are not worth their room, with or without a cap. The cap is
// then the limit only if writes run at its rate: faster ones are still spending saved credit.
function adviseOnWriteCap({ stats, recent, settings }) {
  const cap = settings.max_write_rate;
  const isAtCap = Math.abs(recent.device_write_bytes / (recent.elapsed_ns / 1e9) - cap) <= CAPPED_WRITE_MARGIN * cap;
  if (cap && recent.not_admitted && stats.curr_items && (isAtCap || !stats.device_is_full)) return {
    tone: "limit",
    headline: "The cap on writes limits the cache.",
    detail: `Items not admitted to the device in the last minute: ${asCount(recent.not_admitted)}. ` +
      `Raise \`--max-write-rate\` above ${asBytes(cap)} a second, if the disk's endurance allows it.`,
  };
}

// What twice the device would buy, and then the smallest size that would help, if that is larger.
function whatLargerDevicesBuy(figures, times) {
  const { stats, settings, device_bytes } = figures;
  const predict = (times) => `about ${asPercent(missRatioAt(figures, times))}`;
  return `On twice the device (${asBytes(2 * device_bytes)}) that would be ${predict(2)}` +
    (times > 2 ? `, and on ${asBytes(times * device_bytes)} ${predict(times)}` : "") +
    (times && stats.curr_items * times > stats.index_max_capacity
      ? `, with more ${settings.total_memory ? memoryFlagOf(settings) : "`-i`"} for the index.` : ".");
}

function adviseOnFullDevice(figures) {
  const { stats, settings, device_bytes } = figures;
  if (!stats.device_is_full) return;
  const today = missRatioAt(figures, 1);
  const times = [2, 4, 8].find((times) => differ(missRatioAt(figures, times), today));
  const waste = settings.eviction === "fifo" && liveShareOf(stats) < MOSTLY_LIVE_SHARE
    ? ` Live items take only ${asPercent(liveShareOf(stats))} of it; \`--eviction=clock\` would reuse the rest.` : "";
  if (times) return {
    tone: "limit",
    headline: "The size of the device limits the hit rate.",
    detail: `The device is full, and ${asPercent(today)} of the latest gets missed. ` +
      whatLargerDevicesBuy(figures, times) + caveatFor(figures, times * device_bytes) + waste,
  };
  return {
    tone: "good",
    headline: "The device is full, and the least useful items make way for others.",
    detail: (today === undefined
      ? "There have been too few gets to tell whether a larger device would miss less."
      : `${asPercent(today)} of the latest gets missed. ${whatLargerDevicesBuy(figures)}` +
        (caveatFor(figures, 2 * device_bytes) || " There is nothing to change.")) + waste,
  };
}

// Sets wait for a sick device and for a full index too, and a faster disk is no cure for those.
function adviseOnWriters({ stats, recent }) {
  if (stats.device_hung || stats.device_overloaded || recent.index_evictions) return;
  if (recent.writer_waits >= FREQUENT_WRITER_WAITS && stats.curr_items) return {
    tone: "limit",
    headline: "The disk's write speed limits the rate of sets.",
    detail: `Times that a set waited for room in the last minute: ${asCount(recent.writer_waits)}. Use a faster disk, ` +
      "or give `--max-write-rate`, which drops the items least likely to be read instead of making clients wait.",
  };
}

function adviseOnCore({ recent }) {
  const share = (recent.busy_us * 1000) / recent.elapsed_ns;
  if (share >= BUSY_CORE_SHARE) return {
    tone: "limit",
    headline: "One core limits the request rate.",
    detail: `This instance keeps its core ${asPercent(Math.min(share, 1))} busy. Run more instances, and let clients hash over them.`,
  };
}

// For a cache in which neither the index nor the device is full.
function adviseWhenWell(figures) {
  const { stats, recent, device_bytes } = figures;
  if (!stats.curr_items) return {
    tone: "idle",
    headline: "The cache is empty, and ready.",
    detail: `It has ${asBytes(device_bytes)} of device. ` + (recent.keys || stats.total_items
      ? "Gets miss until clients store items." : "Point a memcached client at it, and this page will fill in."),
  };
  const today = missRatioAt(figures, 1);
  const times = today !== undefined && stats.uptime >= SETTLED_SECONDS &&
    [1 / 8, 1 / 4, 1 / 2].find((times) => !differ(today, missRatioAt(figures, times)));
  return {
    tone: "good",
    headline: "Nothing limits the cache now.",
    detail: `The device is ${asPercent(liveShareOf(stats))} full and the index ` +
      `${asPercent(stats.curr_items / stats.index_max_capacity)}, so there is nothing to change.` +
      (recent.misses && !stats.evictions ? " Misses are for keys that are new, expired or deleted." : "") +
      (times ? ` The load seen so far would do about as well on ${asBytes(device_bytes * times)}.` : ""),
  };
}

// All the advice that applies, with the gravest first. There is always at least one.
function verdictOn(figures) {
  const advisers = [adviseOnHungDevice, adviseOnDeviceErrors, adviseOnOverload, adviseOnTimeouts,
    adviseOnConnections, adviseOnCertificate, adviseOnLogins, adviseOnLargeValues, adviseOnStalledValues,
    adviseOnIndex, adviseOnWriteCap, adviseOnFullDevice, adviseOnWriters, adviseOnCore];
  const found = advisers.map((adviser) => adviser(figures)).filter(Boolean);
  const gravestFirst = ["bad", "limit", "good"].flatMap((tone) => found.filter((advice) => advice.tone === tone));
  return gravestFirst.length ? gravestFirst : [adviseWhenWell(figures)];
}

// The verdict when the figures could not be had. `status` is the HTTP status, if there was one.
function verdictOnFailure(status) {
  if (status === 401) return [{
    tone: "idle",
    headline: "This page needs a login.",
    detail: "fatcache is running, but has refused the page's login. " +
      "Reload the page, and give an account from the file given to `-Y`.",
  }];
  if (status === 503) return [{
    tone: "bad",
    headline: "Clients are being turned away.",
    detail: "So is this page, and any figures below are old. If fatcache is at its limit on connections, raise `-c`.",
  }];
  return [{
    tone: "bad",
    headline: "fatcache does not answer.",
    detail: `Any figures below are old. This page keeps trying${status ? ` (it got status ${status})` : ""}.`,
  }];
}

