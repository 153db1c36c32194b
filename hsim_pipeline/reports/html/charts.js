const data = JSON.parse(document.getElementById("data").textContent);
// The calculator is there only if hsim serves this page.
if (location.protocol === "http:" && location.pathname === "/") document.getElementById("calculator")?.removeAttribute("hidden");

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
