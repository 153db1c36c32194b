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
  draw(id, traces, { hovermode: "x unified", xaxis: dateAxis("Posting date of the auction", series.date), yaxis: axis(unit) });
}

const PARTS = [
  ["requirement_usd", "Requirement", NAVY, 3],
  ["initial_margin_usd", "Initial margin", BLUE, 2],
  ["mta_usd", "Mark to auction", AMBER, 2],
];
overTime("market", data.market, [...PARTS, ["arr_credit_usd", "ARR credit", GREEN, 1.5], ["minimum_usd", "Minimum", GREY, 1.5]]);

const choice = document.getElementById("choice");
if (choice) {
  data.members.forEach(({ name }) => choice.add(new Option(name)));
  const show = () => overTime("history", data.members[choice.selectedIndex], PARTS);
  choice.addEventListener("change", show);
  // After Back, a browser puts the earlier choice back some time after this runs, and tells no one.
  choice.autocomplete = "off";
  addEventListener("pageshow", () => setTimeout(show));
  show();
}
