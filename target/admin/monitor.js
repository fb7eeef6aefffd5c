// The status page. It asks for the figures again and again, and keeps the history itself.
"use strict";

const PAUSE_MS = 2000, SPAN_S = 300, MOST_ROWS = 100;
const COUNTERS = ["read_requests", "write_requests", "read_blocks", "read_hits", "write_blocks",
                  "silent_writes", "backend_errors", "pci_bytes", "pci_baseline_bytes"];

const percent = (part, whole) => whole ? 100 * part / whole : null;
const hits = c => percent(c.read_hits, c.read_blocks);
const silent = c => percent(c.silent_writes, c.write_blocks);
const pciSaved = c => percent(c.pci_baseline_bytes - c.pci_bytes, c.pci_baseline_bytes);
const requests = c => c.read_requests + c.write_requests;
const cachedBytes = cache => cache.addresses * cache.block_bytes;
const counters = get => Object.fromEntries(COUNTERS.map(key => [key, get(key)]));
const sum = rows => counters(key => rows.reduce((total, row) => total + row[key], 0));

const SHARE = { title: "share", format: value => `${round(value)}%`, max: 100 };
// A line is [label, colour, its value for a sample].
const CHARTS = [
  { title: "Requests", axis: { title: "a second", format: round },
    lines: [["Reads", COLOURS.blue, s => s.rates?.read_requests], ["Writes", COLOURS.orange, s => s.rates?.write_requests]] },
  { title: "Hits and silent writes", note: "Blocks read with no disk read, and blocks written with what they already held.", axis: SHARE,
    lines: [["Hits", COLOURS.blue, s => s.rates && hits(s.rates)], ["Silent writes", COLOURS.orange, s => s.rates && silent(s.rates)]] },
  { title: "Sharing", note: "How much of the disks is cached, and the memory that this takes.", axis: { title: "MiB", format: round },
    lines: [["Cached", COLOURS.green, s => cachedBytes(s.cache) / 2 ** 20],
            ["Memory", COLOURS.grey, s => (s.cache.data_bytes + s.cache.metadata_bytes) / 2 ** 20]] },
  { title: "PCI traffic saved", note: "Modelled: the NIC tier is emulated, and no bus is measured.", axis: SHARE,
    lines: [["Saved", COLOURS.purple, s => s.rates && pciSaved(s.rates)]] },
];

const main = document.querySelector("main"), header = element(main, "header");
element(header, "h1", "deja");
const subject = element(header, "p"), warning = element(header, "p", "", "warning");
warning.hidden = true;
const totals = element(main, "div", "", "findings");
const chartGrid = section("The last five minutes");
const machineGrid = section("Machines"), lunGrid = section("LUNs");
machineGrid.parentNode.hidden = true;
let samples = [], previous = null;

function makeChart({ title, note, axis, lines }) {
  const datasets = lines.map(([label, colour]) => ({
    label, data: [], borderColor: colour, backgroundColor: colour, borderWidth: 2, pointRadius: 1.5, clip: 6 }));
  return chart(card(chartGrid, title, note), "line", { datasets },
    { type: "linear", min: 0, max: SPAN_S, reverse: true, title: { display: true, text: "seconds ago" } },
    { suggestedMin: 0, suggestedMax: axis.max ?? 1, title: { display: true, text: axis.title }, ticks: { callback: value => axis.format(value) } });
}
const charts = CHARTS.map(makeChart);

async function fetchFigures() {
  const luns = [];
  for (let first = 0; ;) {
    const page = await (await fetch(`figures/${first}`, { signal: AbortSignal.timeout(10000) })).json();
    luns.push(...page.luns);
    first = page.next;
    if (!first) return { ...page, luns };
  }
}

// A LUN that is new, or whose counters began again, has no rate yet.
function addSample(now) {
  const before = new Map(previous?.luns.map(lun => [lun.name, lun]));
  for (const lun of now.luns) {
    const old = before.get(lun.name);
    lun.rates = counters(key => old ? Math.max(lun[key] - old[key], 0) / (now.time_s - previous.time_s) : 0);
  }
  samples.push({ time_s: now.time_s, cache: now.cache, rates: previous && sum(now.luns.map(lun => lun.rates)) });
  samples = samples.filter(({ time_s }) => time_s <= now.time_s && time_s >= now.time_s - SPAN_S);
  previous = now;
}

function showTotals({ cache, luns }) {
  const total = sum(luns);
  totals.replaceChildren();
  totals.style.gridTemplateColumns = "repeat(auto-fit, minmax(220px, 1fr))";
  for (const [topic, headline, detail] of [
    ["Hits", formatPercent(hits(total)), `of ${formatBytes(total.read_blocks * cache.block_bytes)} read`],
    ["Sharing", `${formatBytes(cachedBytes(cache))} cached`, `in ${formatBytes(cache.data_bytes + cache.metadata_bytes)} of ${formatBytes(cache.size_bytes)}`],
    ["Silent writes", formatPercent(silent(total)), `of ${formatBytes(total.write_blocks * cache.block_bytes)} written`],
    ["PCI saved", formatPercent(pciSaved(total)), "modelled"],
  ]) {
    const box = card(totals, "", "", "finding");
    element(box, "p", topic, "topic");
    element(box, "h2", headline);
    element(box, "p", detail, "quiet");
  }
}

// An extra column is [heading, its cell for a row].
function showRows(grid, heading, rows, extras) {
  grid.parentNode.hidden = !rows.length;
  grid.replaceChildren();
  const shown = [...rows].sort((a, b) => requests(b.rates) - requests(a.rates) || requests(b) - requests(a)).slice(0, MOST_ROWS);
  const note = shown.length < rows.length ? `The busiest ${shown.length} of ${formatCount(rows.length)}.` : "";
  table(card(grid, "", note, "wide"),
    [heading, ...extras.map(([title]) => title), "Requests a second", "Hits", "Silent writes", "PCI saved", "Disk errors"],
    shown.map(row => [row.name, ...extras.map(([, cell]) => cell(row)), round(requests(row.rates)),
      ...[hits, silent, pciSaved].map(share => formatPercent(share(row))),
      { text: formatCount(row.backend_errors), style: row.backend_errors ? "loss" : "" }]));
}

function show(now) {
  const machines = now.luns.filter(lun => lun.state), luns = now.luns.filter(lun => !lun.state);
  const running = machines.filter(machine => machine.state === "running").length;
  const sizeOf = key => row => formatBytes(row[key] * now.cache.block_bytes);
  const sizes = [["Read", sizeOf("read_blocks")], ["Written", sizeOf("write_blocks")]];
  subject.textContent = `dejad ${now.dejad} · LUNs: ${formatCount(luns.length)}` +
    (machines.length ? ` · machines running: ${running} of ${machines.length}` : "") +
    ` · not yet stored: ${formatBytes(now.cache.dirty_bytes)}`;
  showTotals(now);
  CHARTS.forEach(({ lines }, i) => {
    lines.forEach(([, , value], j) => {
      charts[i].data.datasets[j].data = samples.map(sample => ({ x: now.time_s - sample.time_s, y: value(sample) ?? null }));
    });
    charts[i].update();
  });
  showRows(machineGrid, "Machine", machines, [["State", row => row.state], ...sizes]);
  showRows(lunGrid, "LUN", luns, sizes);
}

async function refresh() {
  const now = await fetchFigures().catch(() => null);
  warning.hidden = now !== null;
  warning.textContent = now ? "" : "dejad does not answer; these figures are old.";
  setTimeout(refresh, PAUSE_MS);
  if (!now) return;
  addSample(now);
  show(now);
}
refresh();
