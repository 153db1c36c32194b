
const COLOURS = { navy: NAVY, blue: BLUE, amber: AMBER, green: GREEN, grey: GREY, red: RED };
const IN_TURN = [NAVY, AMBER, GREEN, BLUE, "#8062a8", "#3aa6a6", "#8a5a3c", "#d17fa8", "#7a8a2e"];
const STYLES = {
  line: (color) => ({ mode: "lines", line: { color, width: 1.8 } }),
  "bold line": (color) => ({ mode: "lines", line: { color, width: 3 } }),
  dashed: (color) => ({ mode: "lines", line: { color, width: 1.5, dash: "dash" } }),
  "marked line": (color) => ({ mode: "lines+markers", line: { color, width: 1.8 } }),
  dots: (color) => ({ mode: "markers", marker: { color, size: 7, opacity: 0.65 } }),
  "faint dots": (color) => ({ mode: "markers", marker: { color, size: 5, opacity: 0.4 } }),
  star: (color) => ({ mode: "markers", marker: { color, size: 16, symbol: "star" } }),
  ring: (color) => ({ mode: "markers", marker: { color, size: 15, symbol: "circle-open", line: { width: 3 } } }),
  bars: (color) => ({ type: "bar", orientation: "h", marker: { color } }),
};

function viewAxis({ title, type, format }, values, more) {
  if (type === "date") return dateAxis(title, values);
  const known = values.filter((value) => value > 0);
  const isWide = known.reduce((a, b) => Math.max(a, b), 0) > 300 * known.reduce((a, b) => Math.min(a, b), Infinity);
  const ticks = { category: { autorange: "reversed", dtick: 1, ticksuffix: " " }, log: { dtick: isWide ? 1 : "D2" } }[type] ?? (format === "d" ? { dtick: 1 } : {});
  return axis(title, { type, tickformat: format, hoverformat: format, ...ticks, ...more });
}

function drawChart(id, chart) {
  const taken = chart.series.map(({ colour }) => COLOURS[colour]);
  const free = IN_TURN.filter((colour) => !taken.includes(colour));
  // Those that are drawn at first choose first, so that no two of them look alike.
  const turns = chart.series.filter(({ colour }) => !colour).sort((one, other) => one.hidden - other.hidden).map(({ name }) => name);
  const traces = chart.series.map(({ name, x, y, style, colour, labels, hidden }) => ({
    name: plain(name),
    x,
    y,
    text: labels?.map(plain),
    cliponaxis: false,
    visible: hidden ? "legendonly" : true,
    hovertemplate: labels ? "%{text}<br>%{x}, %{y}<extra></extra>" : "%{x}, %{y}",
    hoverlabel: { namelength: -1 },
    ...STYLES[style](COLOURS[colour] ?? free[turns.indexOf(name) % free.length]),
  }));
  const [xs, ys] = ["x", "y"].map((name) => chart.series.flatMap((one) => one[name]));
  draw(id, traces, { showlegend: true, xaxis: viewAxis(chart.x, xs), yaxis: viewAxis(chart.y, ys, { rangemode: "tozero" }) });
}
