// Asks the server whenever the question or the market changes, and shows only the answer to the latest one.

import { Book } from "./book.js";
import { byId, dollars, element, items, numberIn } from "./elements.js";
import { Grid } from "./grid.js";
import { showAnswer, showBehind, showNothing } from "./results.js";
import { Refusal, answerTo, csv, download } from "./server.js";
import { fromBase64, keepWork, toBase64, work } from "./work.js";

const [PAUSE_MS, LOOK_MS] = [250, 3_000];

let market = { auctions: [], members: [], nodes: [], periods: {} };
let [asked, timer, turn] = [0, 0, Promise.resolve()];
let [answers, isLost] = [{}, false];

const whose = () => ({ ...(work.member && { member: work.member }), ...(work.auction && { as_of: work.auction }) });
const limit = () => (work.kind === "bids" && work.limit ? { limit_usd: numberIn(work.limit) } : {});
const question = () => ({ ...whose(), ...limit(), positions: grid.positions });
const filesInUse = () => [...new Set(grid.rows.map((row) => row.file))].flatMap((digest) => work.files[digest] ?? []);
const leftOut = () => [...work.refused.map(({ name }) => `Nothing from ${name} is counted.`), ...grid.unfinished];
const remarks = () => [...leftOut(), ...filesInUse().flatMap(({ warnings }) => warnings)];

function say(text, isBad = false) {
  Object.assign(byId("status"), { textContent: text, className: isBad ? "bad" : "" });
}

function allow(isAllowed) {
  for (const id of ["download", "cost", "trim"]) byId(id).disabled = !isAllowed;
}

function showRefusal({ faults = ["The page failed. Load it again."], places = [] }) {
  const line = (text, at) => {
    const { row, column, message } = places[at] ?? {};
    if (!row) return element("li", {}, text);
    return element("li", {}, element("button", { type: "button", onclick: () => grid.edit(row - 1, column ?? undefined) }, `Row ${row}`), ` ${column ?? ""}: ${message}`);
  };
  grid.mark(places);
  byId("faults").replaceChildren(...faults.map(line));
  showNothing();
  allow(false);
  say("There is no figure until this is mended.", true);
  document.body.classList.remove("stale");
}

async function calculate(number) {
  if (number !== asked) return;
  try {
    const bids = work.kind === "margin" && work.member && filesInUse().find(({ isOnlyBids }) => isOnlyBids);
    if (bids) throw new Refusal({ faults: [`${bids.name} holds bids, which can need more than a what-if shows. Choose Bids, or remove its rows.`] });
    const hasRows = grid.positions.length > 0;
    const [path, body] = hasRows ? [`/api/${work.kind}`, question()] : ["/api/book", { ...whose(), ...limit() }];
    const answer = await answerTo(path, body);
    if (number !== asked) return;
    grid.mark([]);
    byId("faults").replaceChildren();
    const wasShown = !byId("behind").hidden;
    const collateral = showAnswer(answer, remarks(), "limit_usd" in body);
    const warned = answer.warnings.length + remarks().length;
    say([leftOut()[0] ?? collateral, warned ? `${warned} warning${warned > 1 ? "s" : ""} below.` : ""].join(" "), leftOut().length > 0);
    allow(hasRows);
    Object.assign(byId("behind"), { hidden: !wasShown, className: "stale" });
    document.body.classList.remove("stale");
    const explained = await answerTo(path, { ...body, explain: true });
    if (number !== asked) return;
    showBehind(explained);
    byId("behind").className = "";
  } catch (refusal) {
    if (number !== asked) return;
    showRefusal(refusal);
    if (!(refusal instanceof Refusal)) console.error(refusal);
  }
}

// One question at a time, so that fast typing builds up no queue at the server.
function changed() {
  const number = ++asked;
  work.rows = grid.rows;
  keepWork();
  document.body.classList.add("stale");
  say("Working\u2026");
  allow(false);
  grid.showAnswers((answers = {}));
  byId("trimmed").hidden = true;
  byId("undo").disabled = !grid.canUndo;
  byId("for-bids").hidden = work.kind !== "bids";
  clearTimeout(timer);
  timer = setTimeout(() => (turn = turn.then(() => calculate(number))), PAUSE_MS);
}

// The figures on screen are of another member, auction or market, so they go at once.
function startAfresh() {
  showNothing();
  changed();
  book.askAgain();
}

function takeAs(kind) {
  work.kind = kind;
  document.querySelector(`[name=kind][value=${kind}]`).checked = true;
  grid.takeAs(kind);
  showNothing();
  changed();
}

// A refused file stays in sight until the user dismisses it or gives it again, since no later answer would mention it.
function listRefused(refused = work.refused) {
  work.refused = refused;
  const line = (one) => {
    const onclick = () => {
      listRefused(work.refused.filter((other) => other !== one));
      changed();
    };
    return element("li", {}, `Nothing was added from ${one.name}. `, element("button", { type: "button", onclick }, "Dismiss"), element("ul", {}, ...items(one.faults.slice(0, 10))));
  };
  byId("refused").replaceChildren(...refused.map(line));
}

async function read(file, name) {
  const others = work.refused.filter((one) => one.name !== name);
  byId("notice").textContent = "";
  try {
    const [kind, bytes] = [work.kind, await toBase64(file)];
    const found = await answerTo(`/api/${kind}/file?${new URLSearchParams({ name, ...whose() })}`, fromBase64(bytes));
    listRefused(others);
    // A file that was saved again under its name stands in for its earlier rows. Pasted blocks have no name to go by.
    const isEarlier = (row) => row.file === found.digest || (file instanceof File && work.files[row.file]?.name === name);
    const earlier = grid.rows.filter(isEarlier);
    if (earlier.some((row) => row.file === found.digest)) {
      byId("notice").textContent = `The rows of ${name} are here already, and count once.`;
      return changed();
    }
    if (earlier.length) byId("notice").textContent = `The rows of ${name} replace the ${earlier.length} that came from it before. Undo brings those back.`;
    work.files[found.digest] = { name, bytes, warnings: found.warnings, count: found.positions.length, isOnlyBids: found.says_bids, asOf: byId("auction").value };
    const rows = found.positions.map((cells, at) => ({ ...cells, file: found.digest, others: found.others[at], either_way: found.either_way[at] }));
    grid.add(rows, isEarlier);
    takeAs(found.are_bids ? "bids" : kind);
  } catch ({ faults = ["It cannot be opened."] }) {
    listRefused([...others, { name, faults }]);
    changed();
  }
}

// Runs what a button asks for, and hands on its answer unless the question has changed meanwhile.
async function working(button, ask, then = () => {}) {
  const [number, text] = [asked, button.textContent];
  Object.assign(button, { disabled: true, textContent: "Working\u2026" });
  try {
    await look();
    const answer = number === asked && (await ask());
    if (number === asked) then(answer);
  } catch ({ faults = ["The page failed. Load it again."] }) {
    if (number === asked) byId("faults").replaceChildren(...items(faults));
  }
  Object.assign(button, { disabled: number !== asked && button.id !== "save-trimmed" && byId("download").disabled, textContent: text });
}

function showTrim({ positions, outcome, requirements }) {
  const { needed_usd, fits } = requirements.at(-1);
  const verdict = { true: "which fits", false: "which does not fit", null: "but the figure is incomplete" }[fits];
  grid.showAnswers(Object.assign(answers, { kept_mw: positions.map((row) => row.mw) }));
  byId("outcome").textContent = `${outcome} The trimmed bids need ${dollars(needed_usd)}, ${verdict}.`;
  byId("trimmed").hidden = false;
}

// The file itself, if the rows are all of it and as it gave them. Else the rows, as CSV.
function bidsAsAFile() {
  const [file] = filesInUse();
  const isWhole = file?.bytes && file.asOf === byId("auction").value && grid.rows.length === file.count;
  const isAsRead = isWhole && grid.rows.every((row) => work.files[row.file] === file && !row.edited && row.price_usd_per_mw !== "");
  return isAsRead ? [file.name, fromBase64(file.bytes)] : ["bids.csv", csv(...grid.sheet)];
}

function saveTrimmed() {
  const [name, file] = bidsAsAFile();
  return download(`/api/bids/trim/file?${new URLSearchParams({ name, ...whose(), ...limit() })}`, file);
}

function showMarket() {
  // What was chosen stays, even if the files no longer have it: the answer then says so.
  const including = (names, chosen) => (!chosen || names.includes(chosen) ? names : [...names, chosen]);
  byId("made-up").hidden = !market.made_up;
  byId("member").replaceChildren(new Option("(the trades alone)", ""), ...including(market.members, work.member).map((name) => new Option(name, name)));
  byId("auction").replaceChildren(...including(market.auctions, work.auction).map((key) => new Option(key, key)));
  byId("member").value = work.member;
  byId("auction").value = work.auction || market.auctions[0];
}

// Files arrive while the page is open, and then every figure on it is of the past.
async function look() {
  try {
    const version = await answerTo("/api/version");
    if (version === market.version && !isLost) return;
    const [latest] = market.auctions;
    [market.version, isLost] = [version, false];
    showNothing();
    market = await answerTo("/api/market");
    if (latest && latest !== market.auctions[0]) byId("notice").textContent = `The latest auction is now ${market.auctions[0]}.`;
    showMarket();
    startAfresh();
  } catch (refusal) {
    isLost = !refusal.places?.length; // bad input waits for a change of files, and anything else is tried again
    asked++;
    showRefusal(refusal);
  }
}

const grid = new Grid(byId("grid"), work.rows, {
  choices: (column) => (column === "period" ? (market.periods[byId("auction").value] ?? []) : market.nodes),
  onChange: changed,
  onTable: (block) => read(block, "the pasted block"),
});
const book = new Book({
  whose,
  onSales(sales) {
    const cells = ({ source_id, sink_id, source, sink, class_type, period, hedge_type, trade_type, mw }) => {
      const node = (name, id) => (market.nodes.includes(name.replace(/\s+/g, " ")) ? name : String(id));
      return { source: node(source, source_id), sink: node(sink, sink_id), class_type, period, hedge_type, trade_type, mw };
    };
    grid.replace(sales.map(cells));
    takeAs("margin");
    byId("notice").textContent = "The sales have taken the place of the rows. Undo brings those back.";
    byId("trades").scrollIntoView();
  },
});

const on = (id, event, listener) => byId(id).addEventListener(event, listener);
on("member", "change", ({ target }) => {
  work.member = target.value;
  startAfresh();
});
on("auction", "change", ({ target }) => {
  work.auction = target.selectedIndex ? target.value : ""; // the latest stays the latest
  startAfresh();
});
on("kinds", "change", ({ target }) => takeAs(target.value));
on("limit", "input", ({ target }) => {
  work.limit = target.value.trim();
  changed();
});
on("open", "click", () => byId("file").click());
on("file", "change", async ({ target }) => {
  for (const file of target.files) await read(file, file.name);
  target.value = "";
});
on("undo", "click", () => grid.undo());
on("clear", "click", () => {
  listRefused([]);
  byId("notice").textContent = "";
  grid.replace([]);
});
on("download", "click", ({ target }) => working(target, () => download(`/api/${work.kind}/workbook`, { ...question(), notes: remarks() })));
on("cost", "click", ({ target }) => {
  const show = ({ positions }) => grid.showAnswers(Object.assign(answers, { cost_usd: positions.map((row) => (row.source ? row.cost_usd : undefined)) }));
  working(target, () => answerTo("/api/bids/costs", question()), show);
});
on("trim", "click", ({ target }) => working(target, () => answerTo("/api/bids/trim", question()), showTrim));
on("save-trimmed", "click", ({ target }) => working(target, saveTrimmed));
on("use-trimmed", "click", () => {
  const cut = (row, mw) => (mw === undefined || mw === row.mw ? row : { ...row, mw, edited: [...(row.edited ?? []), "mw"] });
  grid.replace(grid.rows.map((row, at) => cut(row, answers.kept_mw[at])));
});
addEventListener("keydown", (event) => {
  if (event.key !== "z" || !(event.ctrlKey || event.metaKey) || ["limit", "free"].includes(event.target.id)) return;
  event.preventDefault();
  grid.undo();
});
for (const name of ["dragover", "dragleave", "drop"]) {
  addEventListener(name, async (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", name === "dragover");
    for (const file of name === "drop" ? [...event.dataTransfer.files] : []) await read(file, file.name);
  });
}
addEventListener("beforeprint", () => byId("printed").replaceChildren(...grid.printed));
for (const name of ["focus", "visibilitychange"]) addEventListener(name, look);

document.querySelector(`[name=kind][value=${work.kind}]`).checked = true;
byId("limit").value = work.limit;
listRefused();
await grid.ready;
await look();
setInterval(() => document.hidden || look(), LOOK_MS);
