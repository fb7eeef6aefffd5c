// What deja's pages share: formats, cards, tables and charts. Text only ever enters a page as
// textContent, so no name can become markup.
"use strict";

const COLOURS = { blue: "#2f72d9", orange: "#e0801f", green: "#1f9d74", purple: "#9a62d0", grey: "#8a93a0" };

const round = value => value.toLocaleString("en", value < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
const formatCount = count => count.toLocaleString("en");
const formatPercent = value => value === null ? "–" : `${value.toFixed(1)}%`;

// Each gives the name and the size of the unit that suits a quantity.
function byteUnit(bytes) {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 6);
  return [["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power], 1024 ** power];
}

function timeUnit(seconds) {
  return [["days", 86400], ["hours", 3600], ["minutes", 60], ["seconds", 1]]
    .find(([, length]) => seconds >= 3 * length) ?? ["ms", 0.001];
}

function formatBytes(bytes) {
  const [unit, size] = byteUnit(bytes);
  return `${round(bytes / size)} ${unit}`;
}

function element(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

// Returns the grid for its cards.
function section(title, text) {
  const parent = element(document.querySelector("main"), "section");
  element(parent, "h2", title);
  if (text) element(parent, "p", text, "note");
  return element(parent, "div", "", "grid");
}

function card(parent, title, note, className = "") {
  const box = element(parent, "div", "", `card ${className}`);
  if (title) element(box, "h3", title);
  if (note) element(box, "p", note, "note");
  return box;
}

// A cell is text, or { text, note, style, heat } with a heat from 0 to 1.
function table(parent, headings, rows) {
  const grid = element(element(parent, "div", "", "scroll"), "table");
  const head = element(element(grid, "thead"), "tr"), body = element(grid, "tbody");
  for (const heading of headings) element(head, "th", heading);
  for (const cells of rows) {
    const row = element(body, "tr");
    for (const cell of cells) {
      const box = element(row, "td", cell.text ?? cell, cell.style);
      if (cell.note) element(box, "small", cell.note);
      if (cell.heat !== undefined) box.style.background = `rgba(47, 114, 217, ${0.04 + 0.96 * cell.heat})`;
      if (cell.heat > 0.65) box.style.color = "white";
    }
  }
}

function chart(parent, type, data, x, y, tooltip = {}) {
  const style = getComputedStyle(document.body);
  Chart.defaults.color = style.getPropertyValue("--quiet");
  Chart.defaults.borderColor = style.getPropertyValue("--line");
  Chart.defaults.font.family = style.fontFamily;
  const canvas = element(element(parent, "div", "", "chart"), "canvas");
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", `${y.title.text} against ${x.title.text}`);
  return new Chart(canvas, { type, data, options: {
    animation: false, maintainAspectRatio: false, scales: { x, y }, locale: "en",
    interaction: { mode: "nearest", axis: "x", intersect: false },
    plugins: { tooltip, legend: { display: data.datasets.length > 1, align: "end", labels: { boxWidth: 12, boxHeight: 12 } } },
  } });
}

// An axis is { title, format } and perhaps: `scale`, by which values are divided; `top`, a limit
// that it need not reach; `end`; and for a logarithmic one, `doubling` or a list of `ticks`.
function axisOptions(axis, values) {
  const options = { type: "linear", title: { display: true, text: axis.title },
                    ticks: { callback: value => axis.format(value), maxRotation: 0, autoSkipPadding: 12 } };
  const least = Math.min(...values), most = Math.max(...values);
  if (!axis.doubling && !axis.ticks) {
    options.ticks.includeBounds = !axis.end;
    return { ...options, min: 0, suggestedMax: most ? undefined : 1,
             max: axis.end ? axis.end / (axis.scale ?? 1) : most > 0.6 * axis.top ? axis.top : undefined };
  }
  const ticks = axis.ticks ?? Array.from({ length: Math.log2(most / least) + 1 }, (_, i) => least * 2 ** i);
  return { ...options, type: "logarithmic", min: least, max: most,
           afterBuildTicks: scale => { scale.ticks = ticks.map(value => ({ value })); } };
}

// A series is { label, colour, points: [[x, y]] } and perhaps `dashed`, `stepped` or `ringed`: an x.
function lineChart(parent, series, x, y) {
  const datasets = series.map(({ label, colour, points, dashed, stepped, ringed }) => ({
    label, stepped, borderColor: colour, backgroundColor: colour, borderWidth: 2, clip: 10,
    borderDash: dashed ? [6, 4] : [],
    pointRadius: points.map(([at]) => at === ringed ? 7 : stepped || dashed ? 0 : 2.5),
    pointBackgroundColor: points.map(([at]) => at === ringed ? "transparent" : colour),
    pointBorderWidth: points.map(([at]) => at === ringed ? 2.5 : 1),
    data: points.map(([at, value]) => ({ x: at / (x.scale ?? 1), y: value === null ? null : value / (y.scale ?? 1) })),
  }));
  const values = key => datasets.flatMap(set => set.data.map(point => point[key]));
  return chart(parent, "line", { datasets }, axisOptions(x, values("x")), axisOptions(y, values("y")), { callbacks: {
    title: items => x.format(items[0].parsed.x),
    label: item => `${item.dataset.label}: ${y.format(item.parsed.y)}`,
  } });
}

// A series is { label, colour, values }.
function barChart(parent, labels, series, xTitle, yTitle) {
  const datasets = series.map(({ label, colour, values }) => ({ label, data: values, backgroundColor: colour, maxBarThickness: 40 }));
  return chart(parent, "bar", { labels, datasets },
               { title: { display: true, text: xTitle }, grid: { display: false } },
               { title: { display: true, text: yTitle }, ticks: { precision: 0 } });
}
