// Draws the map of page.html. Each cell is coloured by its band, and keeps its value for the pointer.
const data = JSON.parse(document.getElementById("data").textContent);
const [map, menu, reading, slider, when] = ["map", "layer", "reading", "time", "when"].map((id) =>
  document.getElementById(id)
);
slider.max = data.times.length - 1;
slider.parentElement.hidden = !data.times[0];
const spelled = (value) => value.toLocaleString("en", { maximumSignificantDigits: 4 });

function cells(layer) {
  const bytes = Uint8Array.from(atob(layer.values[slider.value]), (letter) => letter.charCodeAt(0));
  const values = Array.from(new Float32Array(bytes.buffer));
  const width = data.x.length;
  const rows = data.y.map((_, row) => values.slice(row * width, (row + 1) * width));
  const count = layer.colours.length;
  const band = (value) =>
    Number.isNaN(value) ? null : layer.breaks.filter((edge) => edge <= value).length + 0.5;
  return {
    type: "heatmap", x: data.x, y: data.y, z: rows.map((row) => row.map(band)), customdata: rows,
    zmin: 0, zmax: count, hoverongaps: false, hovertemplate: "%{customdata:,.4~r}<extra></extra>",
    colorscale: layer.colours.flatMap((colour, k) => [[k / count, colour], [(k + 1) / count, colour]]),
    colorbar: {
      title: { text: layer.unit, side: "right" }, thickness: 16,
      tickvals: layer.labels.map((_, k) => k), ticktext: layer.labels,
    },
  };
}

function overlay(id, looks) {
  const label = document.getElementById(id);
  label.hidden = !data[id];
  if (!data[id] || !label.firstChild.checked) return [];
  return [{ type: "scatter", x: data[id][0], y: data[id][1], hoverinfo: "skip", ...looks }];
}

function axis(k, centres) {
  const margin = 0.03 * Math.abs(centres.at(-1) - centres[0]) || 1;
  return {
    title: { text: data.axes[k] }, ticksuffix: data.suffix, exponentformat: "none", nticks: 6,
    range: [Math.min(centres[0], centres.at(-1)) - margin, Math.max(centres[0], centres.at(-1)) + margin],
    showgrid: false, zeroline: false, ticks: "outside", automargin: true,
  };
}

function draw() {
  reading.textContent = "";
  when.textContent = data.times[slider.value];
  const traces = [
    cells(data.layers[menu.selectedIndex]),
    ...overlay("outlines", { mode: "lines", line: { color: "#222", width: 1 } }),
    ...overlay("sites", { mode: "markers", marker: { color: "#222", size: 4, opacity: 0.7 } }),
  ];
  const layout = {
    xaxis: axis(0, data.x), yaxis: { ...axis(1, data.y), scaleanchor: "x", scaleratio: data.aspect },
    plot_bgcolor: data.ground, margin: { t: 30, r: 10, b: 50, l: 60 }, showlegend: false,
    uirevision: "keep the zoom",
  };
  const buttons = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]];
  const options = { responsive: true, scrollZoom: true, displaylogo: false, modeBarButtons: buttons };
  return Plotly.react(map, traces, layout, options);
}

document.addEventListener("input", draw);
draw().then(() =>
  map.on("plotly_hover", ({ points: [point] }) => {
    const place = [point.x, point.y].map((value) => +value.toPrecision(8)).join(", ");
    const title = data.layers[menu.selectedIndex].title;
    reading.textContent = `${title} at (${place}): ${spelled(point.customdata)}`;
  })
);
