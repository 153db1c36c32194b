"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const [NAVY, BLUE, AMBER, GREEN, GREY, RED] = ["#1f4e79", "#6aa3d5", "#c98a1b", "#4f9d77", "#8b96a3", "#b5382f"];

// Plotly reads tags in its labels, and a member's name is text.
const plain = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
const axis = (title, more) => ({ title: { text: title, font: { size: 13 } }, gridcolor: "#edf0f3", zerolinecolor: GREY, automargin: true, ...more });

function draw(id, traces, layout) {
  if (!document.getElementById(id)) return;
  const shared = {
    margin: { l: 70, r: 10, t: 30, b: 45 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 13, color: "#1d2733" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
  };
  Plotly.react(id, traces, { ...shared, ...layout }, { displayModeBar: false, responsive: true });
}

function overTime(id, series, lines) {
  const largest = lines.flatMap(([key]) => series[key]).reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const [size, unit] = largest >= 2e9 ? [1e9, "$ billion"] : largest >= 2e6 ? [1e6, "$ million"] : [1e3, "$ thousand"];
  const traces = lines.map(([key, name, color, width]) => ({
    name,
    x: series.date,
    y: series[key].map((value) => (value === null ? null : value / size)),
    customdata: series[key],
    mode: series.date.length > 24 ? "lines" : "lines+markers",
    line: { color, width },
    hovertemplate: "%{customdata:$,.0f}",
  }));
  draw(id, traces, { hovermode: "x unified", xaxis: axis("Posting date of the auction", { type: "date" }), yaxis: axis(unit) });
}

const PARTS = [
  ["requirement_usd", "Requirement", NAVY, 3],
  ["initial_margin_usd", "Initial margin", BLUE, 2],
  ["mta_usd", "Mark to auction", AMBER, 2],
];
overTime("market", data.market, [...PARTS, ["arr_credit_usd", "ARR credit", GREEN, 1.5], ["minimum_usd", "Minimum", GREY, 1.5]]);

function marginAgainstLoss(tests) {
  // The axes are logarithmic, so a margin of nothing is drawn at one dollar.
  const losses = tests.loss.flatMap((loss, at) => (loss > 0 ? [{ at, x: Math.max(tests.margin[at], 1), y: loss }] : []));
  const points = (name, color, short) => {
    const some = losses.filter(({ at }) => tests.short[at] === short);
    return {
      name: `${name} (${some.length.toLocaleString("en-US")})`,
      x: some.map(({ x }) => x),
      y: some.map(({ y }) => y),
      text: some.map(({ at }) => `${plain(tests.member[at])}, ${tests.month[at]}`),
      mode: "markers",
      marker: { color, size: 7, opacity: 0.7, symbol: short ? "diamond" : "circle" },
      hovertemplate: "%{text}<br>margin %{x:$,.0f}<br>loss %{y:$,.0f}<extra></extra>",
    };
  };
  const margins = losses.map(({ x }) => x);
  const ends = margins.length ? [Math.min(...margins) / 2, Math.max(...margins) * 2] : [1e3, 1e6];
  const even = { name: "Loss equals margin", x: ends, y: ends, mode: "lines", line: { color: GREY, width: 1 }, hoverinfo: "skip" };
  const log = { type: "log", dtick: 1, tickprefix: "$", exponentformat: "B" };
  draw("tests", [points("Covered", BLUE, false), points("Short", RED, true), even], {
    xaxis: axis("Initial margin at T0", log),
    yaxis: axis("Loss by T2", log),
  });
}
marginAgainstLoss(data.tests);

const choice = document.getElementById("choice");
if (choice) {
  data.members.forEach(({ name }) => choice.add(new Option(name)));
  choice.addEventListener("change", () => overTime("history", data.members[choice.selectedIndex], PARTS));
  overTime("history", data.members[0], PARTS);
}
