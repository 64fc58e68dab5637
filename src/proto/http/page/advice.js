// What limits the cache now, and what to change. Each function here looks for one thing, and
// returns nothing or { tone, headline, detail }. In a detail, `backquotes` mark a flag.

const INDEX_BYTES_PER_KEY = 14;
const SETTLED_SECONDS = 86400; // until a cache has seen a day's load, a smaller one is not suggested
const TELLING_LAPS = 4; // the curve is flat beyond what clients have written
const BUSY_CORE_SHARE = 0.9;
const SLOW_READ_US = 50000;
const FREQUENT_WAITS = 30; // of writers, in the last minute

function getsOf({ hits_memory, hits_hot, hits_device, misses }) {
  return hits_memory + hits_hot + hits_device + misses;
}

function missRatioAt(figures, times) {
  return figures.curve.find(([bytes]) => bytes === figures.device_bytes * times)?.[1];
}

function adviseOnFaults({ stats, recent }) {
  if (stats.device_hung) return {
    tone: "bad",
    headline: "The device has stopped answering.",
    detail: "Check the disk and the kernel's log. With `--request-timeout`, clients get a miss instead of waiting.",
  };
  if (!stats.healthy || recent.device_errors + recent.checksum_errors) return {
    tone: stats.healthy ? "limit" : "bad",
    headline: stats.healthy ? "The device has had errors." : "The device is failing.",
    detail: `Failed reads and writes in the last minute: ${asCount(recent.device_errors)}. ` +
      `Items read back damaged: ${asCount(recent.checksum_errors)}. Clients get misses, never wrong values. ` +
      "Check the disk and the log, and that nothing else writes to the device.",
  };
}

function adviseOnOverload({ stats }) {
  if (stats.device_overloaded) return {
    tone: "bad",
    headline: "The disk cannot keep up.",
    // Writes alone can overload it, and a read that is still waiting has no latency yet.
    detail: (stats.device_read_p99_us >= SLOW_READ_US
      ? `The slowest 1% of reads take ${asLatency(stats.device_read_p99_us)} or more. `
      : "Requests are waiting for it. ") +
      "Use a faster disk, or raise `--total-memory` so that more hits come from memory. " +
      "`--request-timeout` bounds how long clients wait.",
  };
}

function adviseOnConnections({ stats, recent }) {
  if (recent.rejected_connections) return {
    tone: "bad",
    headline: "Clients are being turned away.",
    detail: `Connections refused in the last minute, at the limit of ${stats.max_connections}: ` +
      `${asCount(recent.rejected_connections)}. Raise \`-c\`.`,
  };
}

function adviseOnIndex({ stats, recent }) {
  if (recent.index_evictions <= recent.evictions / 2) return;
  const keysThatFit = stats.device_limit_bytes / (stats.bytes / Math.max(stats.curr_items, 1));
  const moreBytes = (keysThatFit - stats.index_capacity) * INDEX_BYTES_PER_KEY;
  const amount = Number.isFinite(moreBytes) && moreBytes > 0
    ? `by about ${asBytes(Math.ceil(moreBytes / 2 ** 20) * 2 ** 20)} to fill the device with items of this size`
    : "to hold more keys";
  return {
    tone: "limit",
    headline: "Memory for the index limits the cache.",
    detail: `Items are being evicted because the index is full at ${asCount(stats.index_capacity)} keys, while the device is ` +
      `${asPercent(stats.device_live_bytes / stats.device_limit_bytes)} full. ` +
      `Raise \`--total-memory\` (or \`-i\`, if you set that) ${amount}.`,
  };
}

function adviseOnWriteRate({ recent }) {
  if (recent.not_admitted) return {
    tone: "limit",
    headline: "The cap on writes limits the cache.",
    detail: `Items dropped unwritten in the last minute: ${asCount(recent.not_admitted)}. ` +
      "Raise `--max-write-rate` if the disk's endurance allows it.",
  };
}

function adviseOnWriters({ stats, recent }) {
  if (stats.device_hung || stats.device_overloaded || recent.index_evictions > recent.evictions / 2) return;
  if (recent.writer_waits >= FREQUENT_WAITS) return {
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
    detail: `This instance keeps its core ${asPercent(Math.min(share, 1))} busy. Run more instances on the device with \`-s I/N\`.`,
  };
}

// A change in size is worth a mention if it changes the misses by a tenth, and by 0.5% of the gets.
const differ = (fewer, more) => more - fewer >= Math.max(0.1 * more, 0.005);

function adviseOnDeviceSize(figures) {
  const { stats, recent, device_bytes } = figures;
  if (recent.index_evictions > recent.evictions / 2 || recent.not_admitted) return;
  // A large device evicts a region at a time, perhaps minutes apart, so the curve is the better sign.
  const today = missRatioAt(figures, 1);
  const times = [2, 4, 8].find((times) => differ(missRatioAt(figures, times), today));
  if (times) return {
    tone: "limit",
    headline: "The size of the device limits the hit rate.",
    detail: `The device is full, and ${asPercent(today)} of gets miss. On a device of ${asBytes(device_bytes * times)} ` +
      `that would be about ${asPercent(missRatioAt(figures, times))}, with enough \`--total-memory\` for its index.`,
  };
  if (recent.evictions) return {
    tone: "good",
    headline: "The device is full, and old items make way for new ones.",
    detail: today === undefined || stats.stored_bytes < TELLING_LAPS * device_bytes
      ? "It has seen too little of the load to tell whether a larger device would miss less."
      : "A larger device would hardly miss less on the load seen so far, so there is nothing to change.",
  };
}

function adviseWhenWell(figures) {
  const { stats, recent, device_bytes } = figures;
  if (!stats.curr_items && !getsOf(recent) && !recent.sets) return {
    tone: "idle",
    headline: "The cache is empty, and ready.",
    detail: `It has ${asBytes(device_bytes)} of device. Point a memcached client at it, and this page will fill in.`,
  };
  const today = missRatioAt(figures, 1);
  const times = today !== undefined && stats.uptime >= SETTLED_SECONDS &&
    [1 / 8, 1 / 4, 1 / 2].find((times) => !differ(today, missRatioAt(figures, times)));
  return {
    tone: "good",
    headline: "Nothing limits the cache now.",
    detail: "No item was evicted in the last minute, and there is nothing to change." +
      (recent.misses && !stats.evictions ? " Misses are for keys that are new, expired or deleted." : "") +
      (times ? ` The load seen so far would do about as well on ${asBytes(device_bytes * times)}.` : ""),
  };
}

// The gravest comes first. There is always at least one.
function advise(figures) {
  const advisers = [adviseOnFaults, adviseOnOverload, adviseOnConnections, adviseOnIndex,
    adviseOnWriteRate, adviseOnDeviceSize, adviseOnWriters, adviseOnCore];
  const found = advisers.map((adviser) => adviser(figures)).filter(Boolean);
  const limits = ["bad", "limit"].flatMap((tone) => found.filter((advice) => advice.tone === tone));
  return limits.length ? limits : [found[0] || adviseWhenWell(figures)];
}

