"use strict";

const [NAVY, BLUE, AMBER, GREEN, GREY, RED] = ["#1f4e79", "#6aa3d5", "#c98a1b", "#4f9d77", "#8b96a3", "#b5382f"];

// Plotly reads tags in its labels, and a member's name is text.
const plain = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
const axis = (title, more) => ({ title: { text: title, font: { size: 13 } }, gridcolor: "#edf0f3", zerolinecolor: GREY, automargin: true, ...more });

// Plotly would spread a single day over a few milliseconds.
function dateAxis(title, days) {
  const MONTH_MS = 30 * 86_400_000;
  const only = new Set(days).size === 1 && Date.parse(days[0]);
  return axis(title, { type: "date", ...(only && { range: [only - MONTH_MS, only + MONTH_MS].map((ms) => new Date(ms).toISOString().slice(0, 10)) }) });
}

// A chart keeps the width that it was drawn at, which on paper is too wide.
const PAPER_PX = 680;
const charts = () => [...document.querySelectorAll(".js-plotly-plot")].filter((chart) => chart.offsetParent);
addEventListener("beforeprint", () => charts().forEach((chart) => Plotly.relayout(chart, { width: PAPER_PX, autosize: false })));
addEventListener("afterprint", () => charts().forEach((chart) => Plotly.relayout(chart, { width: null, autosize: true })));

function draw(id, traces, layout) {
  if (!document.getElementById(id)) return;
  const shared = {
    margin: { l: 70, r: 10, t: 30, b: 45 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 13, color: "#1d2733" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
  };
  Plotly.react(id, traces, { ...shared, ...layout }, { displayModeBar: false, responsive: true });
}
