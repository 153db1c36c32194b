// The table of trades. It holds text as it was typed; only the server says what that means.

const COLUMNS = [
  { name: "source", title: "Source" },
  { name: "sink", title: "Sink" },
  { name: "class_type", title: "Class", usual: "24H", words: ["24H", "OnPeak", "OffPeak", "WkndOnPeak", "DailyOffPeak"] },
  { name: "period", title: "Period" },
  { name: "hedge_type", title: "Hedge", usual: "Obligation", words: ["Obligation", "Option"] },
  { name: "trade_type", title: "Trade", usual: "Buy", words: ["Buy", "Sell"] },
  { name: "mw", title: "MW", words: [] },
  { name: "price_usd_per_mw", title: "Price, $/MW", usual: "mark", words: ["mark"] },
  { name: "auction", title: "Auction", usual: "", words: [] },
];
const MOST_DRAWN = 200;
const MOST_SUGGESTED = 12;

export const element = (tag, properties = {}, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};

const isBlank = (row) => COLUMNS.every(({ name }) => !row[name]?.trim());
const lacking = (row) => COLUMNS.filter(({ name, usual }) => usual === undefined && !row[name]?.trim());

// A spreadsheet copies numbers as it shows them. The grid then shows how they were understood.
const groupsByComma = (1000.5).toLocaleString() === "1,000.5";
const ungrouped = (cell) => (groupsByComma && /^[ $(-]*[1-9]\d{0,2}(,\d{3})+(\.\d+)?[) ]*$/.test(cell) ? cell.replaceAll(",", "") : cell);

// Every word that was typed is in the name. Those that start with the first come first.
function matching(names, typed) {
  const words = typed.toUpperCase().split(/\s+/).filter(Boolean);
  const found = names.filter((name) => words.every((word) => name.toUpperCase().includes(word)));
  const starts = (name) => name.toUpperCase().startsWith(words[0] ?? "");
  return [...found.filter(starts), ...found.filter((name) => !starts(name))].slice(0, MOST_SUGGESTED);
}

export class Grid {
  #rows = [{}];
  #faults = [];

  // `choices` gives the names for a column. `onTable` takes pasted text that has a header of its own.
  constructor(table, { choices, onChange, onTable }) {
    Object.assign(this, { table, body: table.tBodies[0], choices, onChange, onTable });
    const titles = COLUMNS.map(({ name, title }) => element("th", { className: name, scope: "col" }, title));
    table.tHead.append(element("tr", {}, element("td"), ...titles, element("td")));
    this.#draw();
  }

  // One for each row, so that a fault's number is the row's. A row that is not finished is empty.
  get positions() {
    const names = COLUMNS.filter(({ name }) => name !== "auction" || this.#rows.some((row) => row.auction));
    const filled = (row) => Object.fromEntries(names.map(({ name, usual }) => [name, row[name]?.trim() || usual]));
    const rows = this.#rows.map((row) => (lacking(row).length ? {} : filled(row)));
    return rows.slice(0, rows.findLastIndex((row) => row.source) + 1);
  }

  get unfinished() {
    const rows = this.#rows.flatMap((row, at) => (!isBlank(row) && lacking(row).length ? [at] : []));
    if (!rows.length) return [];
    const others = rows.length > 1 ? ` Nor ${rows.length > 2 ? `are ${rows.length - 1} more, from` : "is"} row ${rows[1] + 1}.` : "";
    return [`Row ${rows[0] + 1} is not counted until it has: ${lacking(this.#rows[rows[0]]).map(({ title }) => title).join(", ")}.${others}`];
  }

  // Returns the new rows, for `amend` and `hasAnyOf`.
  add(positions) {
    const rows = positions.map((row) => Object.fromEntries(Object.entries(row).map(([name, cell]) => [name, String(cell)])));
    this.#replace([...this.#rows.filter((row) => !isBlank(row)), ...rows]);
    return rows;
  }

  // Takes over the cells in which a new reading of a file differs from the last. What the user mended elsewhere stays.
  amend(rows, was, now) {
    const cells = now.flatMap((row, at) => Object.keys(row).filter((name) => row[name] !== was[at][name]).map((name) => [at, name]));
    for (const [at, name] of cells) rows[at][name] = String(now[at][name]);
    if (cells.length) this.#draw();
  }

  hasAnyOf(rows) {
    const present = new Set(this.#rows);
    return rows.some((row) => present.has(row));
  }

  clear() {
    this.#replace([]);
    this.#focus(0, 0);
  }

  // Shows each fault at its cell. Returns the places that have no cell.
  mark(places) {
    this.#faults = places.filter(({ row, column }) => this.#rows[row - 1] && COLUMNS.some(({ name }) => name === column));
    if (this.#faults.some(({ row }) => !this.#input(row - 1, 0))) this.#draw();
    else this.#drawFaults();
    return places.filter((place) => !this.#faults.includes(place));
  }

  #replace(rows) {
    this.#rows = rows.length && isBlank(rows.at(-1)) ? rows : [...rows, {}];
    this.#faults = [];
    this.#draw();
    this.onChange();
  }

  #input = (row, column) => document.getElementById(`cell-${row}-${column}`);

  #focus(row, column) {
    this.#input(row, column)?.focus();
    this.#input(row, column)?.select();
  }

  // A long file is all counted, but only its start, its faults and its end are drawn.
  #draw() {
    const faulty = new Set(this.#faults.map(({ row }) => row - 1));
    const drawn = [...this.#rows.keys()].filter((at) => at < MOST_DRAWN || at >= this.#rows.length - 2 || faulty.has(at));
    const [focused, hidden] = [document.activeElement.id, this.#rows.length - drawn.length];
    this.body.replaceChildren(...drawn.map((at) => this.#line(at)));
    const note = element("td", { colSpan: COLUMNS.length + 2 }, `${hidden.toLocaleString("en-US")} more rows are counted, and not shown.`);
    if (hidden) this.body.children[MOST_DRAWN - 1].after(element("tr", {}, note));
    this.table.classList.toggle("with-auctions", this.#rows.some((row) => row.auction));
    this.#drawFaults();
    document.getElementById(focused)?.focus();
  }

  #drawFaults() {
    this.body.querySelectorAll(".fault").forEach((note) => note.remove());
    this.body.querySelectorAll("[aria-invalid]").forEach((input) => input.removeAttribute("aria-invalid"));
    for (const { row, column, message } of this.#faults) {
      const input = this.#input(row - 1, COLUMNS.findIndex(({ name }) => name === column));
      input.setAttribute("aria-invalid", "true");
      input.setAttribute("aria-describedby", `${input.id}-fault`);
      input.after(element("span", { className: "fault", id: `${input.id}-fault` }, message));
    }
  }

  #line(row) {
    const cells = COLUMNS.map(({ name, title, usual }, column) => {
      const input = element("input", { id: `cell-${row}-${column}`, value: this.#rows[row][name] ?? "", placeholder: usual ?? "" });
      Object.assign(input, { ariaLabel: `${title}, row ${row + 1}`, autocomplete: "off", spellcheck: false });
      input.setAttribute("list", "suggestions");
      input.addEventListener("focus", () => this.#suggest(column, input.value));
      input.addEventListener("input", () => this.#type(row, column, input.value));
      input.addEventListener("paste", (event) => this.#paste(row, column, event));
      input.addEventListener("keydown", ({ key, shiftKey }) => key === "Enter" && this.#focus(row + (shiftKey ? -1 : 1), column));
      return element("td", { className: name }, input);
    });
    const remove = element("button", { type: "button", ariaLabel: `Remove row ${row + 1}` }, "\u00d7");
    remove.addEventListener("click", () => {
      this.#replace(this.#rows.toSpliced(row, 1));
      this.#focus(Math.min(row, this.#rows.length - 1), 0);
    });
    return element("tr", {}, element("th", { scope: "row" }, row + 1), ...cells, element("td", {}, remove));
  }

  #suggest(column, typed) {
    const { name, words } = COLUMNS[column];
    const found = words ?? (name === "period" ? this.choices(name) : matching(this.choices(name), typed));
    const others = found.filter((word) => word !== typed);
    document.getElementById("suggestions").replaceChildren(...others.map((word) => element("option", { value: word })));
  }

  #type(row, column, text) {
    this.#rows[row][COLUMNS[column].name] = text;
    if (row === this.#rows.length - 1) this.body.append(this.#line(this.#rows.push({}) - 1));
    this.#suggest(column, text);
    this.onChange();
  }

  // A block goes cell by cell from this one, unless it has a header. Then it is read like a file.
  #paste(row, column, event) {
    const text = event.clipboardData.getData("text/plain").replace(/[\r\n]+$/, "");
    if (!/[\t\r\n]/.test(text)) return;
    event.preventDefault();
    const lines = text.split(/\r\n?|\n/).map((line) => line.split("\t").map(text.includes("\t") ? ungrouped : String));
    const hasHeader = /source/i.test(text) && /sink/i.test(text) && /period/i.test(text);
    const fits = lines.every((cells) => cells.slice(COLUMNS.length - 1 - column).every((cell) => !cell.trim()));
    if (hasHeader || !fits) return this.onTable(lines.map((cells) => cells.join("\t")).join("\n"));
    const rows = [...this.#rows];
    lines.forEach((cells, down) => {
      const pasted = cells.slice(0, COLUMNS.length - 1 - column).map((cell, across) => [COLUMNS[column + across].name, cell]);
      rows[row + down] = Object.assign(rows[row + down] ?? {}, Object.fromEntries(pasted));
    });
    this.#replace(rows);
  }
}
