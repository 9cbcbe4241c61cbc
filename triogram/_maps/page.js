// Draws the map of page.html, and makes its table sort. page_data.py describes the data.
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const [map, menu, colouring, reading, slider] =
  ["map", "layer", "colouring", "reading", "time"].map(element);
const isTouched = matchMedia("(pointer: coarse)").matches;
const INK = "#222", LETTER = 7, PAPER = 660; // the last two are widths, in pixels
let chosenZone = null, wanted, cells; // `wanted` is the view, before it is widened to the frame's shape

// Words and numbers

// Plotly reads some of HTML's tags in a label, and never breaks a line itself.
const inert = (text) => text.replace(/[&<>]/g, (mark) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[mark]);
const linesOf = (text, letters) => text.match(new RegExp(`\\S.{0,${letters - 1}}(?=\\s|$)|\\S{1,${letters}}`, "g")) ?? [];
const wrapped = (text, letters) => linesOf(text, letters).map(inert).join("<br>");
const written = (value, digits) => value.toLocaleString("en", { maximumSignificantDigits: digits });

function spelled(shown, value) {
  if (shown.classes?.length) return shown.classes[Math.round(value)];
  return `${written(shown.isAChance ? +value.toFixed(8) : value, shown.digits)} ${shown.unit}`.trim();
}

function degrees(value, k) {
  const angle = +(k ? value : (((value + 180) % 360) + 360) % 360 - 180).toFixed(6);
  const side = angle === 0 || angle === -180 ? "" : ` ${["EW", "NS"][k][+(angle < 0)]}`;
  return `${Math.abs(angle)}°${side}`;
}

function roundDown(most, steps = [5, 2, 1]) {
  const decade = 10 ** Math.floor(Math.log10(most));
  return decade * (steps.find((step) => step * decade <= most) ?? 1);
}

// What the controls ask for

const isTicked = (id) => !element(id).hidden && element(id).firstChild.checked;
const layer = () => data.layers[menu.selectedIndex];
const figure = () => (isTicked("outlines") ? data.zones.figures[colouring.selectedIndex - 1] : null);
const band = (scale, value) => scale.breaks.filter((edge) => edge <= value).length;
const titled = (shown) => [shown.title, data.times[slider.value]].filter(Boolean).join(", ");

// Each value is the upper three bytes of a float.
function cellsOf({ values, origin }) {
  const text = atob(values[slider.value]), bytes = new Uint8Array((text.length / 3) * 4);
  for (let k = 0; k < text.length; k++) bytes[k + 1 + Math.floor(k / 3)] = text.charCodeAt(k);
  const cells = Array.from(new Float32Array(bytes.buffer), (value) => value + origin);
  return data.y.map((_, row) => cells.slice(row * data.x.length, (row + 1) * data.x.length));
}

// The traces

function heatmap(scale, cells, isNarrow) {
  const count = scale.colours.length, shown = layer();
  const colour = (value) => (Number.isNaN(value) ? null : band(scale, value) + 0.5);
  const unit = shown.unit && ` ${inert(shown.unit)}`;
  const format = shown.classes.length ? "" : `:,.${shown.digits}~r`;
  return {
    type: "heatmap", x: data.x, y: data.y, z: cells.map((row) => row.map(colour)), zmin: 0, zmax: count,
    customdata: shown.classes.length ? cells.map((row) => row.map((code) => inert(shown.classes[code] ?? ""))) : cells,
    // Under coloured zones the cells are hidden, and only lend their colour bar.
    ...(figure() ? { opacity: 0, hoverinfo: "skip" } : { hovertemplate: `%{customdata${format}}${unit}<extra></extra>` }),
    hoverongaps: false,
    colorscale: scale.colours.flatMap((tint, k) => [[k / count, tint], [(k + 1) / count, tint]]),
    colorbar: {
      title: { text: wrapped(scale.label, isNarrow ? 38 : 50), side: "right" }, thickness: 14, x: 1, xpad: 6,
      tickvals: scale.ticks, ticktext: scale.tickLabels.map((label) => wrapped(label, 16)),
    },
  };
}

const line = ([x, y], looks, more) => ({ type: "scatter", mode: "lines", x, y, line: looks, hoverinfo: "skip", ...more });
const joined = (outlines) => [0, 1].map((k) => outlines.flatMap((outline) => outline[k]));

function zoneTraces() {
  if (!isTicked("outlines")) return [];
  const { outlines } = data.zones, values = figure()?.values[slider.value];
  const fills = (figure()?.scale.colours ?? []).map((fillcolor, k) => {
    const alike = outlines.filter((_, zone) => values[zone] !== null && band(figure().scale, values[zone]) === k);
    return line(joined(alike), { width: 0 }, { fill: "toself", fillcolor });
  });
  const chosen = chosenZone === null ? [] : [line(outlines[chosenZone], { color: "#00b7ff", width: 4 })];
  return [...fills, line(joined(outlines), { color: INK, width: 1 }), ...chosen];
}

function siteTraces() {
  if (!isTicked("sites")) return [];
  const { points: [x, y], labels, isCensored } = data.sites[slider.value];
  const marker = {
    size: isCensored.map((is) => (is ? 6 : x.length > 1500 ? 3 : 4)), opacity: 0.75,
    color: isCensored.map((is) => (is ? "white" : INK)), line: { color: INK, width: isCensored.map(Number) },
  };
  return [{ type: "scatter", mode: "markers", x, y, marker, text: labels.map((label) => wrapped(label, 40)), hoverinfo: "text" }];
}

function suggestedTraces() {
  if (!data.suggested) return [];
  const [x, y] = data.suggested, marker = { symbol: "diamond", size: 17, color: "white", line: { color: INK, width: 1 } };
  return [{ type: "scatter", mode: "markers+text", x, y, marker, text: x.map((_, k) => k + 1), textfont: { size: 9 }, hoverinfo: "skip" }];
}

// The frame: its size, its ticks, its grid and its scale bar

const whole = (bounds, share = 0.03) =>
  bounds.map(([low, high]) => [low - share * (high - low), high + share * (high - low)]);
const plotArea = () => map.querySelector(".nsewdrag").getBoundingClientRect();
const inView = () => [map.layout.xaxis.range, map.layout.yaxis.range].map((range) => [...range]);

// Every layer has the same margins, so that a change of layer moves nothing.
function sized() {
  const width = map.clientWidth, isNarrow = width < 600;
  const shown = [...data.layers, ...(data.zones?.figures ?? [])], letters = Math.floor((width - 10) / 8);
  const most = (count) => Math.max(...shown.map(count));
  const titles = (one) => [data.title ?? "", `${one.title}, ${data.times[0]}`].flatMap((text) => linesOf(text, letters));
  const margin = {
    l: 48, b: 48, t: 42 + 19 * most((one) => titles(one).length), autoexpand: false,
    r: 36 + 18 * most(({ scale }) => linesOf(scale.label, isNarrow ? 38 : 50).length) +
      LETTER * most(({ scale }) => Math.max(...scale.tickLabels.map((label) => Math.min(label.length, 16)))),
  };
  const [across, up] = data.bounds.map(([low, high]) => high - low);
  const tall = ((width - margin.l - margin.r) * up * data.aspect) / across;
  const height = margin.t + margin.b + Math.max(Math.min(tall, 0.62 * screen.height, 560), 310);
  map.style.setProperty("--to-paper", Math.min(PAPER / width, 1));
  return { width, height, margin, isNarrow, letters };
}

function ticksAlong(k, [low, high], pixels) {
  const most = (high - low) / Math.max(pixels / 170, 1.5);
  const step = data.isInDegrees && most > 15 ? [90, 60, 30, 15].find((one) => one <= most) : roundDown(most);
  const first = Math.ceil(low / step), count = Math.floor(high / step) - first + 1;
  const ticks = Array.from({ length: count }, (_, at) => +((first + at) * step).toPrecision(12));
  return data.isInDegrees && k ? ticks.filter((tick) => Math.abs(tick) <= 90) : ticks;
}

function scaleBar([[west, east], [south, north]]) {
  const isTall = data.isInDegrees && north - south >= 10, middle = Math.max(-85, Math.min((south + north) / 2, 85));
  const latitude = isTall ? Math.round(middle) : middle;
  const width = (east - west) * data.length.size * (data.isInDegrees ? Math.cos((latitude * Math.PI) / 180) : 1);
  const length = roundDown(0.3 * width), isLong = data.length.unit === "m" && length >= 1000;
  const where = !isTall ? "" : latitude ? ` at ${degrees(latitude, 1)}` : " at the equator";
  const text = `${written(isLong ? length / 1000 : length, 3)} ${isLong ? "km" : data.length.unit}${where}`.trim();
  const onPaper = { xref: "paper", yref: "paper" }, ends = { x0: 0.03, x1: 0.03 + length / width, y0: 0.03, y1: 0.03 };
  return {
    shapes: [["white", 6], [INK, 3]].map(([color, width]) => ({ type: "line", ...onPaper, ...ends, line: { color, width } })),
    annotations: [{ text, ...onPaper, x: 0.03, y: 0.04, xanchor: "left", yanchor: "bottom", showarrow: false, bgcolor: "#fffc" }],
  };
}

// Plotly's own grid lies under the cells, so this one is made of shapes.
function decorate() {
  const ranges = inView(), update = scaleBar(ranges), { width, height } = plotArea();
  ["x", "y"].forEach((axis, k) => {
    const ticks = ticksAlong(k, ranges[k], [width, height][k]), other = "yx"[k];
    update[`${axis}axis.tickvals`] = ticks;
    update[`${axis}axis.ticktext`] = ticks.map((tick) => (data.isInDegrees ? degrees(tick, k) : written(tick, 12)));
    for (const tick of data.isInDegrees ? ticks : []) {
      const place = { [`${axis}0`]: tick, [`${axis}1`]: tick, [`${other}ref`]: "paper", [`${other}0`]: 0, [`${other}1`]: 1 };
      update.shapes.unshift({ type: "line", ...place, line: { color: "#2224", width: 0.7 } });
    }
  });
  return Plotly.relayout(map, update);
}

function draw(view = wanted) {
  wanted = view;
  const { isNarrow, letters, ...size } = sized(), shown = figure() ?? layer();
  reading.textContent = "";
  element("when").textContent = data.times[slider.value];
  cells = cellsOf(layer());
  const coasts = data.coasts ? [line(data.coasts, { color: INK, width: 0.8 })] : [];
  const traces = [heatmap(shown.scale, cells, isNarrow), ...coasts, ...zoneTraces(), ...siteTraces(), ...suggestedTraces()];
  const axis = (k) => ({
    title: { text: data.isInDegrees ? ["longitude", "latitude"][k] : inert(data.axes[k]), standoff: 4 },
    range: [...view[k]], tickangle: -90 * k, showgrid: data.isInDegrees, zeroline: false, ticks: "outside",
  });
  const heading = [data.title, titled(shown)].filter(Boolean).map((text) => wrapped(text, letters));
  const layout = {
    ...size, title: { text: heading.join("<br>"), font: { size: 14 }, y: 1, yanchor: "top", pad: { t: 40 } },
    xaxis: axis(0), yaxis: { ...axis(1), scaleanchor: "x", scaleratio: data.aspect },
    plot_bgcolor: data.ground, showlegend: false, hoverdistance: 5,
    dragmode: map.layout?.dragmode ?? (isTouched ? false : "zoom"), // a finger must scroll the page
  };
  const home = { name: "home", title: "Show the whole map", icon: Plotly.Icons.home, click: () => draw(whole(data.bounds)) };
  const options = {
    scrollZoom: true, doubleClick: false, displaylogo: false, displayModeBar: true,
    modeBarButtons: [[...(isTouched ? [] : ["zoom2d"]), "pan2d", "zoomIn2d", "zoomOut2d", home, "toImage"]],
    toImageButtonOptions: { filename: "map", scale: 2 },
  };
  return Plotly.react(map, traces, layout, options).then(decorate);
}

// Reading the map

// By the even-odd rule, which leaves out holes. A null ends each ring.
function holds([xs, ys], x, y) {
  let isInside = false;
  for (let k = 1; k < xs.length; k++) {
    if (xs[k] === null || xs[k - 1] === null || ys[k] > y === ys[k - 1] > y) continue;
    if (x < xs[k] + ((y - ys[k]) * (xs[k - 1] - xs[k])) / (ys[k - 1] - ys[k])) isInside = !isInside;
  }
  return isInside;
}

function zoneWords(zone) {
  const value = figure()?.values[slider.value][zone];
  const figures = value === undefined || value === null ? "" : ` ${figure().title}: ${spelled(figure(), value)}.`;
  return `Zone ${data.zones.names[zone]}.${figures}`;
}

const nearest = (distances) => distances.reduce((best, distance, k) => (distance < distances[best] ? k : best), 0);

function read({ clientX, clientY }) {
  const box = plotArea(), [[west, east], [south, north]] = inView();
  const [across, down] = [(clientX - box.left) / box.width, (clientY - box.top) / box.height];
  if (Math.min(across, down) < 0 || Math.max(across, down) > 1) return;
  const x = west + across * (east - west), y = north - down * (north - south), said = [];
  if (isTicked("outlines")) {
    data.zones.outlines.forEach((outline, zone) => holds(outline, x, y) && said.push(zoneWords(zone)));
  }
  if (isTicked("sites")) {
    const { points: [xs, ys], labels } = data.sites[slider.value], pixels = box.width / (east - west);
    const distances = xs.map((_, k) => pixels * Math.hypot(xs[k] - x, (ys[k] - y) * data.aspect));
    if (distances[nearest(distances)] <= (isTouched ? 14 : 7)) said.push(`${labels[nearest(distances)]}.`);
  }
  const [column, row] = [data.x, data.y].map((centres, k) => nearest(centres.map((at) => Math.abs(at - [x, y][k]))));
  const isOnTheGrid = data.bounds.every(([low, high], k) => low <= [x, y][k] && [x, y][k] <= high);
  if (isOnTheGrid && !Number.isNaN(cells[row][column])) {
    const place = [data.x[column], data.y[row]].map((value) => +value.toPrecision(9)).join(", ");
    said.push(`${titled(layer())} at (${place}): ${spelled(layer(), cells[row][column])}`);
  }
  reading.textContent = said.join(" ");
}

// The table of zones

function sortBy(heading) {
  const body = element("zones").tBodies[0], key = (row) => JSON.parse(row.cells[heading.cellIndex].dataset.key);
  const rows = Array.from(body.rows, (row) => [key(row), row]), known = rows.filter(([one]) => one !== null);
  const isText = typeof known[0]?.[0] === "string", last = heading.getAttribute("aria-sort");
  const rises = last ? last === "descending" : isText;
  const compare = isText ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => a - b;
  known.sort(([a], [b]) => (rises ? compare(a, b) : compare(b, a)));
  body.append(...[...known, ...rows.filter(([one]) => one === null)].map(([, row]) => row));
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", rises ? "ascending" : "descending");
}

function show(row) {
  document.querySelector(".chosen")?.classList.remove("chosen");
  row.classList.add("chosen");
  chosenZone = +row.dataset.zone;
  slider.value = row.dataset.time;
  element("outlines").firstChild.checked = true;
  const known = data.zones.outlines[chosenZone].map((values) => values.filter((value) => value !== null));
  const bounds = known.map((values) => [Math.min, Math.max].map((end) => values.reduce((a, b) => end(a, b), values[0])));
  draw(known[0].length ? whole(bounds, 1) : wanted);
  reading.textContent = zoneWords(chosenZone);
  map.scrollIntoView({ block: "center" });
}

// Start

slider.max = data.times.length - 1;
slider.parentElement.hidden = !data.times[0];
element("sites").hidden = !data.sites;
element("outlines").hidden = colouring.hidden = !data.zones;
for (const { title } of data.zones?.figures ?? []) colouring.add(new Option(`Colour zones: ${title}`));

draw(whole(data.bounds));
map.on("plotly_relayout", (change) => {
  if ("shapes" in change) return;
  wanted = inView();
  decorate();
});
map.on("plotly_doubleclick", () => isTouched || draw(whole(data.bounds))); // one tap counts as two
for (const kind of ["pointermove", "pointerdown"]) map.addEventListener(kind, read, true);
document.addEventListener("input", () => draw());
// After Back, a browser puts the controls as they were, once the page has loaded and with no event.
addEventListener("pageshow", () => setTimeout(() => draw()));
addEventListener("resize", () => map.clientWidth === map.layout.width || matchMedia("print").matches || draw());
element("zones")?.addEventListener("click", ({ target }) => {
  if (target.closest("th")) sortBy(target.closest("th"));
  else if (target.closest("tbody tr")) show(target.closest("tr"));
});
element("zones")?.addEventListener("keydown", ({ key, target }) => key === "Enter" && target.matches("tr") && show(target));
