// Draws an answer. Every name goes in as text. `draw`, `axis` and the colours are the report's, from plot.js.

import { byId, dollars, items, tableParts, whole } from "./elements.js";

const less = (one, other) => (one === null || other === null ? null : one - other);

// The first `texts` columns stand on the left.
function fill(id, titles, rows, { texts = 1, totals = [] } = {}) {
  byId(id).replaceChildren(...tableParts(titles, rows, { left: [...Array(texts).keys()], totals }));
}

function headline(id, text, usd) {
  byId(id).textContent = text;
  byId(id).title = typeof usd === "number" ? usd.toLocaleString("en-US", { style: "currency", currency: "USD" }) : "";
}

export function showNothing() {
  for (const id of ["before", "after", "change", "headroom"]) headline(id, "\u2013");
  byId("headroom").classList.remove("bad");
  byId("results").hidden = byId("behind").hidden = true;
}

// Returns a sentence on the collateral.
export function showAnswer({ requirements, warnings, rules, lines, build_up, directions }, remarks, isLimit) {
  showNothing();
  byId("rules").textContent = rules;
  const [before, after] = ["before", "after"].map((name) => requirements.find((row) => row.case === name));
  const [last, before_usd] = [after ?? before, before ? before.requirement_usd : 0];
  headline("before", dollars(before_usd), before_usd);
  if (!last) return "There is no open position yet.";
  if (after) {
    const change_usd = less(after.requirement_usd, before_usd);
    headline("after", dollars(after.requirement_usd), after.requirement_usd);
    headline("change", dollars(change_usd, "+"), change_usd);
  }
  const isInDoubt = last.fits === null && last.headroom_usd !== null;
  headline("headroom", dollars(isInDoubt ? null : last.headroom_usd), isInDoubt ? null : last.headroom_usd);
  byId("headroom").classList.toggle("bad", last.fits === false);

  const steps = [...Object.entries(lines), ...Object.entries(build_up)];
  const figure = (name, value) => (name.endsWith("_factor") ? value.toFixed(3) : whole(value));
  const rows = steps.map(([name, text]) => [text, ...requirements.map((row) => figure(name, row[name]))]);
  const totals = steps.flatMap(([, text], at) => (text.startsWith("=") ? [at] : []));
  fill("steps", ["", ...requirements.map((row) => (row === before ? "Before" : "After"))], rows, { totals });
  const split_usd = after?.split_by_direction_usd;
  byId("split").textContent = split_usd >= 0.5 ? `Splitting the cleared book by direction adds ${dollars(split_usd)} by itself, with any bid at all.` : "";
  const all = [...remarks, ...warnings];
  byId("warnings").replaceChildren(...items(all.length ? all : ["None."]));
  const sides = directions.map((row) => [row.period, ...[row.prevailing_im_usd, row.counter_im_usd, row.im_usd].map(whole)]);
  fill("directions", ["Period", "Prevailing flow", "Counter flow", "Joined"], sides);
  byId("by-direction").hidden = !sides.length;
  byId("results").hidden = false;

  if (last.collateral_usd === null) return `${last.status === "incomplete" ? "The figure is incomplete. " : ""}No collateral is on file, so headroom is unknown.`;
  const posted = isLimit ? `limit of ${dollars(last.collateral_usd)}` : `${dollars(last.collateral_usd)} of collateral${last.collateral_date ? `, posted by ${last.collateral_date}` : ""}`;
  if (isInDoubt) return `The figure is incomplete, so whether the ${posted} is enough is unknown.`;
  const ifCleared = last.if_cleared_usd > last.requirement_usd ? ` If every bid cleared, the requirement would be ${dollars(last.if_cleared_usd)}.` : "";
  return (last.fits === false ? `This does not fit the ${posted}.` : `Headroom is against the ${posted}.`) + ifCleared;
}

function plotGains({ ended, before_usd, after_usd, im_usd }, hasTrades) {
  const dots = (name, y, color) => ({ name, x: ended, y, mode: "markers", marker: { color, size: 6, opacity: 0.6 }, hovertemplate: "%{x|%b %Y}: %{y:$,.0f}" });
  const traces = hasTrades ? [dots("Before", before_usd, AMBER), dots("After", after_usd, NAVY)] : [dots("The cleared book", after_usd, NAVY)];
  const line = { color: RED, width: 1.5, dash: "dash" };
  if (im_usd !== null) traces.push({ name: `Margin, ${dollars(im_usd)}`, x: [ended[0], ended.at(-1)], y: [-im_usd, -im_usd], mode: "lines", line, hoverinfo: "skip" });
  draw("gains", traces, { showlegend: true, xaxis: axis("When the past move ended", { type: "date" }), yaxis: axis("Gain", { tickprefix: "$", exponentformat: "B" }) });
}

export function showBehind({ behind, requirements }) {
  byId("behind").hidden = !behind;
  if (!behind) return;
  const [last, short] = [requirements.at(-1), (name) => name.replace(/\s+/g, " ")];
  const rows = behind.paths.map((row) => [short(row.source), short(row.sink), row.hedge_type, whole(row.net_mwh), whole(row.contribution_usd)]);
  const add = (text, usd) => rows.push([text, "", "", "", whole(usd)]);
  if (behind.other_paths) add(`${whole(behind.other_paths)} other paths`, behind.other_paths_usd);
  const split_usd = less(last.initial_margin_usd, behind.initial_margin_usd);
  if (Math.abs(split_usd) >= 0.5) add("The split by direction, and option bids on their own", split_usd);
  add("Initial margin", last.initial_margin_usd);
  fill("paths", ["Source", "Sink", "Hedge", "Net MWh", "Contribution"], rows, { texts: 3, totals: [rows.length - 1] });

  const moves = behind.moves.map((row) => [row.period, row.contract, row.from_date, row.to_settlement ? "settlement" : row.to_date, whole(row.gain_usd), whole(row.im_usd)]);
  fill("moves", ["Period", "Past contract", "From", "To", "Gain on this book", "The period's margin"], moves, { texts: 4 });
  byId("simulated").hidden = !behind.scenarios.length;
  if (!behind.scenarios.length) return;
  const [choice, periods] = [byId("period"), behind.scenarios.map(({ period }) => period)];
  const moved = (one) => Math.max(...one.after_usd.map((usd, at) => Math.abs(usd - (one.before_usd[at] ?? 0))));
  const weight = (one) => (last.case === "after" ? moved(one) : one.im_usd);
  // Until the user chooses, the period that the trades change most.
  const shown = periods.includes(choice.dataset.chosen) ? choice.dataset.chosen : behind.scenarios.toSorted((one, other) => weight(other) - weight(one))[0].period;
  choice.replaceChildren(...periods.map((period) => new Option(period, period, false, period === shown)));
  const plot = () => plotGains(behind.scenarios[choice.selectedIndex], last.case === "after");
  choice.onchange = () => {
    choice.dataset.chosen = choice.value;
    plot();
  };
  plot();
}
