// Asks the server whenever the question changes, and shows only the answer to the latest one.

import { element, Grid } from "./grid.js";
import { showAnswer, showBehind, showNothing } from "./results.js";

const PAUSE_MS = 250;
const byId = (id) => document.getElementById(id);
const kind = () => document.querySelector("[name=kind]:checked").value;
const whose = () => ({ ...(byId("member").value && { member: byId("member").value }), as_of: byId("auction").value });
let market = { nodes: [], periods: {} };
let [asked, timer, turn] = [0, 0, Promise.resolve()];
let [uploads, refused] = [[], []];

class Refusal extends Error {
  constructor({ faults, places = [] }) {
    super(faults[0]);
    Object.assign(this, { faults, places });
  }
}

async function ask(path, body) {
  const isFile = body instanceof Blob;
  const request = body && { method: "POST", body: isFile ? body : JSON.stringify(body), headers: { "Content-Type": isFile ? "application/octet-stream" : "application/json" } };
  const response = await fetch(path, request).catch(() => {
    throw new Refusal({ faults: ["The server does not answer. Is hsim still running?"] });
  });
  if (response.ok) return response;
  if (response.status === 413) throw new Refusal({ faults: ["It is over the limit of 8,000,000 bytes."] });
  const refusal = await response.json().catch(() => ({}));
  throw new Refusal(refusal.faults ? refusal : { faults: [`The server failed, with status ${response.status}.`] });
}

const answerTo = async (path, body) => (await ask(path, body)).json();
const listFaults = (texts) => byId("faults").replaceChildren(...texts.map((text) => element("li", {}, text)));
const fileRoute = (name) => `/api/${kind()}/file?${new URLSearchParams({ name, ...whose() })}`;
const leftOut = () => [...refused.map(({ name }) => `Nothing from ${name} is counted.`), ...grid.unfinished];
const remarks = () => [...leftOut(), ...uploads.flatMap(({ warnings }) => warnings)];

// A refused file stays in sight until the user dismisses it, since no later answer would mention it.
function listRefused() {
  const items = refused.map((one) => {
    const dismiss = element("button", { type: "button" }, "Dismiss");
    dismiss.addEventListener("click", () => {
      refused = refused.filter((other) => other !== one);
      listRefused();
    });
    return element("li", {}, `Nothing was added from ${one.name}. `, dismiss, element("ul", {}, ...one.faults.slice(0, 10).map((text) => element("li", {}, text))));
  });
  byId("refused").replaceChildren(...items);
  changed();
}

// Which MW, which price and which year a file means depends on the auction, and on whether it holds bids.
async function readAgain() {
  uploads = uploads.filter(({ rows }) => grid.hasAnyOf(rows));
  for (const upload of uploads.filter(({ name, route }) => route !== fileRoute(name))) {
    const route = fileRoute(upload.name);
    const { positions, warnings, are_bids } = await answerTo(route, upload.file);
    if (are_bids && kind() !== "bids") throw new Refusal({ faults: [`${upload.name} holds bids, which can need more than a what-if shows. Choose Bids, or clear its rows.`] });
    grid.amend(upload.rows, upload.positions, positions);
    Object.assign(upload, { route, positions, warnings });
  }
}

function showRefusal({ faults = ["The page failed. Load it again."], places = [] }) {
  const elsewhere = grid.mark(places);
  listFaults(faults.filter((_, at) => !places[at] || elsewhere.includes(places[at])));
  showNothing();
  byId("download").disabled = true;
  const rows = [...new Set(places.map(({ row }) => row).filter(Boolean))];
  byId("status").textContent = `There is no figure until this is mended${rows.length ? `: see row ${rows.slice(0, 5).join(", ")}` : ""}.`;
  byId("status").className = "bad";
}

async function calculate(number) {
  if (number !== asked) return;
  try {
    await readAgain();
    const { positions } = grid;
    const [path, question] = positions.length ? [`/api/${kind()}`, { ...whose(), positions }] : ["/api/book", whose()];
    const answer = await answerTo(path, question);
    if (number !== asked) return;
    grid.mark([]);
    listFaults([]);
    const wasShown = !byId("behind").hidden;
    const collateral = showAnswer(answer, remarks());
    const warned = answer.warnings.length + remarks().length;
    byId("status").textContent = [leftOut()[0] ?? collateral, warned ? `${warned} warning${warned > 1 ? "s" : ""} below.` : ""].join(" ");
    byId("status").className = leftOut().length ? "bad" : "";
    byId("download").disabled = !positions.length;
    Object.assign(byId("behind"), { hidden: !wasShown, className: "stale" });
    document.body.classList.remove("stale");
    const explained = await answerTo(path, { ...question, explain: true });
    if (number !== asked) return;
    showBehind(explained);
    byId("behind").className = "";
  } catch (refusal) {
    if (number !== asked) return;
    showRefusal(refusal);
    document.body.classList.remove("stale");
    if (!(refusal instanceof Refusal)) console.error(refusal);
  }
}

// One question at a time, so that fast typing builds up no queue at the server.
function changed() {
  const number = ++asked;
  document.body.classList.add("stale");
  byId("download").disabled = true;
  clearTimeout(timer);
  timer = setTimeout(() => (turn = turn.then(() => calculate(number))), PAUSE_MS);
}

async function read(file, name) {
  try {
    // A copy, since the file may be saved again before it is next read.
    const [route, copy] = [fileRoute(name), new Blob([await file.arrayBuffer()])];
    const found = await answerTo(route, copy);
    if (found.are_bids) document.querySelector("[name=kind][value=bids]").checked = true;
    uploads.push({ ...found, file: copy, name, route: found.are_bids ? route.replace("/margin/", "/bids/") : route, rows: grid.add(found.positions) });
  } catch ({ faults = ["It cannot be opened."] }) {
    refused.push({ name, faults });
    listRefused();
  }
}

async function download() {
  try {
    const response = await ask(`/api/${kind()}/workbook`, { ...whose(), positions: grid.positions, notes: remarks() });
    const link = element("a", { href: URL.createObjectURL(await response.blob()), download: `hsim-${kind()}-${whose().as_of}.xlsx` });
    link.click();
    URL.revokeObjectURL(link.href);
  } catch (refusal) {
    showRefusal(refusal);
  }
}

function offer(id, options) {
  const chosen = byId(id).value;
  byId(id).replaceChildren(...options);
  if (options.some(({ value }) => value === chosen)) byId(id).value = chosen;
}

// Also on each return to the window, since files may have arrived.
async function loadMarket() {
  try {
    const found = await answerTo("/api/market");
    if (JSON.stringify(found) !== JSON.stringify(market)) {
      if (byId("auction").selectedIndex === 0) byId("auction").replaceChildren(); // the latest stays the latest
      market = found;
      byId("made-up").hidden = !market.made_up;
      offer("member", [new Option("(the trades alone)", ""), ...market.members.map((name) => new Option(name, name))]);
      offer("auction", market.auctions.map((key) => new Option(key, key)));
    }
    changed();
  } catch (refusal) {
    showRefusal(refusal);
  }
}

const grid = new Grid(byId("grid"), {
  choices: (column) => (column === "period" ? (market.periods[byId("auction").value] ?? []) : market.nodes),
  onChange: changed,
  onTable: (text) => read(new Blob([`${text}\n`]), "the pasted block"),
});
document.querySelector(".choices").addEventListener("change", changed);
byId("open").addEventListener("click", () => byId("file").click());
byId("file").addEventListener("change", async ({ target }) => {
  for (const file of target.files) await read(file, file.name);
  target.value = "";
});
byId("clear").addEventListener("click", () => {
  refused = [];
  listRefused();
  grid.clear();
});
byId("download").addEventListener("click", download);
for (const name of ["dragover", "dragleave", "drop"]) {
  addEventListener(name, async (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", name === "dragover");
    for (const file of name === "drop" ? [...event.dataTransfer.files] : []) await read(file, file.name);
  });
}
addEventListener("focus", loadMarket);
loadMarket();
