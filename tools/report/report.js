// Draws the report from its JSON, with web/page.js. Each function in SECTIONS adds one section.
const report = JSON.parse(document.getElementById("figures").textContent);
const { stats, simulation } = report;
const NO_CONTENT = "Content results are unavailable: the trace does not record content.";
const CHOSEN = formatBytes(simulation.chosen.size_bytes);

// [label, figures, colour] for each way of naming a block that the trace allows.
const VIEWS = [["By address", stats.by_address, COLOURS.orange],
               ["By content", stats.by_content, COLOURS.blue]].filter(view => view[1]);
const contentNote = text => stats.content_available ? text : `${text} ${NO_CONTENT}`;
const percent = (part, whole) => whole ? 100 * part / whole : null;
const percentAxis = title => ({ title: `${title} (%)`, format: value => `${round(value)}%`, top: 100 });
const sizeAxis = title => ({ title, format: formatBytes, doubling: true });

function bytesAxis(title, values, suffix = "") {
  const [unit, bytes] = byteUnit(Math.max(...values));
  return { title: `${title} (${unit}${suffix})`, format: round, scale: bytes };
}

function timeAxis() {
  const { unit, slots, slot_length: length } = stats.timeline;
  const end = slots.length * length;
  if (unit !== "seconds") return { title: "Position in the trace (requests)", format: round, end };
  const [name, scale] = timeUnit(end);
  return { title: `Time since the trace began (${name})`, format: round, scale, end };
}

function subject() {
  const names = report.traces.slice(0, 4).join(", ") + (report.traces.length > 4 ? ", …" : "");
  const [unit, scale] = timeUnit(stats.seconds);
  const span = stats.seconds === null ? "" : ` over ${round(stats.seconds / scale)} ${unit}`;
  const devices = stats.devices.length;
  document.title = `deja report: ${names}`;
  document.getElementById("subject").textContent =
    `${names} · ${formatCount(stats.read_requests + stats.write_requests)} reads and writes${span}` +
    ` · ${formatCount(devices)} ${devices === 1 ? "device" : "devices"}`;

  const unknown = stats.read_blocks + stats.write_blocks - stats.content_blocks;
  const warnings = [
    [stats.lost_records, "Records lost while the trace was recorded"],
    [stats.skipped_lines, "Bad lines or chunks that were skipped"],
    [stats.content_available && unknown, "Block accesses for which content results are unavailable"],
  ];
  for (const [count, text] of warnings)
    if (count) element(document.querySelector("main"), "p", `${text}: ${formatCount(count)}.`, "warning");
}

function memory() {
  const parent = section("Hit ratio", `The daemon's own cache, run on the trace from empty, with ` +
    `${simulation.policy.toUpperCase()} and blocks of ${formatBytes(simulation.block_bytes)}. ` +
    `A size includes metadata. The size needed is the least that gets ` +
    `${simulation.enough_percent}% of the best hit ratio, and is ringed.`);
  const { content, address } = simulation.curves;
  const curves = address ? [["Indexed by address", address, COLOURS.orange],
                            ["Indexed by content", content, COLOURS.blue]]
                         : [["deja", content, COLOURS.blue]];
  const series = value => curves.map(([label, curve, colour]) => ({
    label, colour, ringed: curve.needed_bytes,
    points: curve.runs.map(run => [run.size_bytes, value(run.total)]),
  }));
  if (stats.read_requests)
    lineChart(card(parent, "Reads served from memory", contentNote("First reads of blocks that were read ahead are not hits.")),
              series(total => percent(total.read_hits, total.read_blocks)),
              sizeAxis("Cache size (bytes)"), percentAxis("Read hit ratio"));
  else
    card(parent, "Reads served from memory", "The trace has no reads.");
  const traffic = series(total => total.backend_read_bytes + total.backend_write_bytes);
  lineChart(card(parent, "Disk traffic", "Reads, read-ahead and writes that reach the disk."), traffic,
            sizeAxis("Cache size (bytes)"),
            bytesAxis("Read and written", traffic.flatMap(line => line.points.map(point => point[1]))));
}

function techniques() {
  const parent = section("What each technique gains", `Each row turns one technique off and on, in a cache of ${CHOSEN}.` +
    (simulation.techniques.deltas.on ? "" : " Deltas need a trace recorded with trace = data."));
  const change = (off, on, format, higherIsBetter) => {
    if (format(off) === format(on)) return { text: format(on), style: "quiet" };
    return { text: `${format(off)} → ${format(on)}`, style: (on > off) === higherIsBetter ? "gain" : "loss" };
  };
  const hits = run => percent(run.total.read_hits, run.total.read_blocks);
  const waits = run => run.total.read_requests - run.total.read_request_hits;
  const rows = Object.values(simulation.techniques).map(({ name, against, off, on }) => [
    { text: name, note: `against ${against}` },
    ...on ? [change(hits(off), hits(on), formatPercent, true),
             change(waits(off), waits(on), formatCount, false),
             ...["backend_read_bytes", "backend_write_bytes", "pci_bytes"].map(
               key => change(off.total[key], on.total[key], formatBytes, false))]
          : Array(5).fill({ text: "unavailable", style: "quiet" }),
  ]);
  table(card(parent, "", "", "wide"), ["Technique", "Read hits", "Reads that wait", "Read from disk", "Written to disk", "PCI traffic, modelled"], rows);
}

function reuse() {
  const parent = section("Reuse distance", contentNote("The distinct data touched between two uses of " +
    "a block. Where the content line is higher, content comes back sooner than addresses do."));
  for (const [key, name] of [["read_reuse", "Reads"], ["write_reuse", "Writes"]]) {
    const buckets = Math.max(...VIEWS.map(view => view[1][key].histogram.length));
    if (!buckets) {
      card(parent, name, stats.by_address[key].first_uses ? "None is of a block seen before." : "The trace has none.");
      continue;
    }
    const series = VIEWS.map(([label, view, colour]) => {
      const { histogram, first_uses: first, reuses } = view[key];
      let within = 0;
      const points = Array.from({ length: Math.max(buckets, 4) }, (_, i) =>
        [stats.block_bytes * 2 ** i, percent(within += histogram[i]?.count ?? 0, first + reuses)]);
      return { label, colour, points };
    });
    const means = VIEWS.filter(view => view[1][key].reuses).map(([label, view]) =>
      `${formatBytes(view[key].mean_blocks * stats.block_bytes)} ${label.toLowerCase()}`);
    lineChart(card(parent, name, `Mean distance: ${means.join(", ")}.`), series,
              sizeAxis("Reuse distance (bytes)"), percentAxis(`${name} within that distance`));
  }
}

function activity() {
  const parent = section("Activity over time", "");
  const { slots, slot_length: length, period_length: period, unit } = stats.timeline;
  const timed = unit === "seconds";
  const rates = [["Read", "read_bytes", COLOURS.green], ["Written", "write_bytes", COLOURS.purple],
                 ...stats.content_available ? [["Written with no change", "silent_writes", COLOURS.grey, stats.block_bytes]] : []]
    .map(([label, key, colour, bytes = 1]) => {
      const points = slots.map((slot, i) => [i * length, slot[key] * bytes / (timed ? length : 1)]);
      return { label, colour, stepped: true, points: [...points, [slots.length * length, points.at(-1)[1]]] };
    });
  lineChart(card(parent, "Traffic", "", "wide"), rates, timeAxis(),
            bytesAxis(timed ? "Throughput" : `Per ${formatCount(length)} requests`,
                      rates.flatMap(line => line.points.map(point => point[1])), timed ? "/s" : ""));

  const middle = i => (i * period + Math.min((i + 1) * period, slots.length * length)) / 2;
  const periods = value => VIEWS.map(([label, view, colour]) =>
    ({ label, colour, points: view.working_sets.map((set, i) => [middle(i), value(set)]) }));
  const sizes = periods(set => set.blocks * stats.block_bytes);
  lineChart(card(parent, "Working set", "The distinct data touched in each period."), sizes, timeAxis(),
            bytesAxis("Working set", sizes.flatMap(line => line.points.map(point => point[1]))));
  if (stats.by_address.working_sets.some(set => set.overlap !== null))
    lineChart(card(parent, "Working-set overlap", "What a period reads that the one before it touched."),
              periods(set => set.overlap === null ? null : 100 * set.overlap), timeAxis(), percentAxis("Overlap"));
  else
    card(parent, "Working-set overlap", "No period after the first has reads.");
}

function bus() {
  const parent = section("PCI traffic", `Modelled, not measured. The NIC tier holds a part of a host cache ` +
    `of ${CHOSEN}, and blocks sent from it do not cross the bus.`);
  const { slap, lru, slap_by_address: byAddress } = simulation.nic;
  const baseline = slap[0].total.pci_baseline_bytes;
  const series = value => [["LRU", lru, COLOURS.purple], ["SLAP by address", byAddress, COLOURS.orange],
                           ["SLAP", slap, COLOURS.blue]]
    .filter(line => line[1])
    .map(([label, runs, colour]) => ({ label, colour, points: runs.map(run => [run.nic_size_bytes, value(run.total)]) }));
  const none = { label: "No NIC tier", colour: COLOURS.grey, dashed: true, points: slap.map(run => [run.nic_size_bytes, baseline]) };
  lineChart(card(parent, "Bytes across the bus", ""), [none, ...series(total => total.pci_bytes)],
            sizeAxis("NIC memory (bytes)"), bytesAxis("PCI traffic", [baseline]));
  if (stats.read_requests)
    lineChart(card(parent, "Reads served from the NIC", ""), series(total => percent(total.nic_read_hits, total.read_blocks)),
              sizeAxis("NIC memory (bytes)"), percentAxis("NIC hit ratio"));
}

function similarity() {
  const common = stats.common_contents;
  if (!common) return section("Similarity", NO_CONTENT);
  const copies = stats.static_similarity ? `At the end, the blocks touched hold ${round(stats.static_similarity)} ` +
    `copies of each content, zeros aside. ` : "";
  const parent = section("Similarity", `${copies}Content seen before at another address makes up ` +
    `${formatPercent(percent(stats.duplicate_reads + stats.duplicate_writes, stats.content_blocks))} of the blocks read and written.`);
  const cut = stats.devices.length > common.length ? ` These are the first ${common.length} of ${formatCount(stats.devices.length)} devices.` : "";
  const note = common.length > 1 ? `The share of each row's contents that the column's device has too, in percent.${cut}`
                                 : "The trace has one device, so there is no other to compare it with.";
  const rows = common.map((row, i) => [`#${i + 1}   ${stats.devices[i].name}`, ...row.map(count => {
    const share = percent(count, row[i]);
    return share === null ? "–" : { text: share.toFixed(0), heat: share / 100 };
  })]);
  table(card(parent, "Similarity matrix", note, "wide matrix"), ["Device", ...common.map((_, i) => `#${i + 1}`)], rows);
}

function workload() {
  const requests = stats.read_requests + stats.write_requests;
  const footprint = VIEWS.map(([label], i) =>
    `${formatBytes([stats.distinct_addresses, stats.distinct_contents][i] * stats.block_bytes)} ${label.toLowerCase()}`);
  const parent = section("The workload", `Its footprint is ${footprint.join(" and ")}. Of its reads and writes, ` +
    `${formatPercent(percent(stats.sequential_requests, requests))} are sequential and ` +
    `${formatPercent(percent(stats.unaligned_requests, requests))} are not aligned to 4 KiB. ` +
    `Flushes: ${formatCount(stats.flush_requests)}. Unmaps: ${formatCount(stats.unmap_requests)}.`);
  barChart(card(parent, "Request sizes", ""), stats.sizes.map(size => formatBytes(size.up_to_bytes)),
           [{ label: "Reads", colour: COLOURS.green, values: stats.sizes.map(size => size.reads) },
            { label: "Writes", colour: COLOURS.purple, values: stats.sizes.map(size => size.writes) }],
           "Request size, up to (bytes)", "Requests (count)");
  lineChart(card(parent, "Popularity", ""),
            VIEWS.map(([label, view, colour]) => ({ label, colour, points: view.popularity.map(point => [point.top_percent, 100 * point.share]) })),
            { title: "The busiest blocks (% of all)", format: value => `${round(value)}%`, ticks: [0.1, 1, 10, 100] },
            percentAxis("Their share of accesses"));

  const headings = ["Reads", "Read", "Writes", "Written"];
  const cells = party => [party.name, formatCount(party.read_requests), formatBytes(party.read_bytes),
                          formatCount(party.write_requests), formatBytes(party.write_bytes)];
  const shown = stats.devices.slice(0, 200);
  table(card(parent, "Devices", shown.length < stats.devices.length ? `The first ${shown.length}.` : "", "wide"),
        ["Device", ...headings, "Footprint", "Writes with no change"],
        shown.map(device => [...cells(device), formatBytes(device.distinct_addresses * stats.block_bytes),
                             device.silent_writes === null ? "unavailable" : formatPercent(percent(device.silent_writes, device.write_blocks))]));
  if (stats.initiators.length)
    table(card(parent, "Busiest initiators or processes", "", "wide"), ["Name", ...headings], stats.initiators.map(cells));
}

const SECTIONS = [subject, memory, techniques, reuse, activity, bus, similarity, workload];
SECTIONS.forEach(add => add());
