// The table of trades, on Tabulator. Once they are in it, its rows are the truth: no file is read again.

import { element, hasDecimalPoint, numberIn, tableParts, whole } from "./elements.js";
import { csv } from "./server.js";

const COLUMNS = [
  { name: "source", title: "Source", minWidth: 130, widthGrow: 3 },
  { name: "sink", title: "Sink", minWidth: 130, widthGrow: 3 },
  { name: "class_type", title: "Class", usual: "24H", words: ["24H", "OnPeak", "OffPeak", "WkndOnPeak", "DailyOffPeak"], minWidth: 100 },
  { name: "period", title: "Period", minWidth: 158 },
  { name: "hedge_type", title: "Hedge", usual: "Obligation", words: ["Obligation", "Option"], minWidth: 84 },
  { name: "trade_type", title: "Trade", usual: "Buy", words: ["Buy", "Sell"], minWidth: 56 },
  { name: "mw", title: "MW", words: [], isNumber: true, minWidth: 62 },
  { name: "price_usd_per_mw", title: "Price, $/MW", usual: "mark", words: ["mark"], isNumber: true, minWidth: 100 },
  { name: "auction", title: "Auction", usual: "", words: [], isOptional: true, minWidth: 135 },
  { name: "priority", title: "Priority", usual: "", words: [], isOptional: true, isNumber: true, minWidth: 72 },
];
const named = (...names) => names.map((name) => COLUMNS.find((column) => column.name === name));
// What the manual says is enough for a quick look, and a price.
const SHORT = named("source", "sink", "class_type", "period", "mw", "price_usd_per_mw");
const ANSWERS = { cost_usd: ["Cost, $", whole], kept_mw: ["Kept MW", String] };
const [MOST_SUGGESTED, MOST_UNDONE] = [12, 50];

const isEmpty = (cell) => (cell ?? "") === "";
const isBlank = (row) => COLUMNS.every(({ name }) => isEmpty(row[name]));
const lacking = (row) => COLUMNS.filter(({ name, usual }) => usual === undefined && isEmpty(row[name]));
const typed = ({ isNumber }, text) => (isNumber ? numberIn(text.trim()) : text.trim());

// Every word that was typed is in the name. Those that start with the first come first.
function matching(names, text) {
  const words = text.toUpperCase().split(/\s+/).filter(Boolean);
  const found = names.filter((name) => words.every((word) => name.toUpperCase().includes(word)));
  const starts = (name) => name.toUpperCase().startsWith(words[0] ?? "");
  return [...found.filter(starts), ...found.filter((name) => !starts(name))].slice(0, MOST_SUGGESTED);
}

export class Grid {
  // A row has its cells, and may have `file` (a digest), `others` (the file's other columns) and `either_way`.
  // Rows are never changed in place, so an earlier list is all that undoing needs.
  rows = [];
  #earlier = [];
  #faults = new Map();
  #answers = {};
  #shape = "";

  // `choices` gives the names for a column. `onTable` takes a pasted block that has a header of its own.
  constructor(holder, rows, { choices, onChange, onTable }) {
    Object.assign(this, { rows, choices, onChange, onTable });
    this.table = new Tabulator(holder, { layout: "fitColumns", maxHeight: 420, columnDefaults: { headerSort: false, resizable: false } });
    this.ready = new Promise((resolve) => this.table.on("tableBuilt", resolve)).then(() => this.#draw());
  }

  get #columns() {
    return COLUMNS.filter(({ name, isOptional }) => !isOptional || this.rows.some((row) => !isEmpty(row[name])));
  }

  get #otherNames() {
    return [...new Set(this.rows.flatMap((row) => Object.keys(row.others ?? {})))];
  }

  // One for each row, so that a fault's number is the row's. A row that is not finished is empty.
  get positions() {
    const columns = this.#columns;
    const filled = (row) => Object.fromEntries(columns.map(({ name, usual }) => [name, isEmpty(row[name]) ? usual : row[name]]));
    const rows = this.rows.map((row) => (lacking(row).length ? {} : filled(row)));
    return rows.slice(0, rows.findLastIndex((row) => row.source) + 1);
  }

  // The finished rows as a header and lists of cells, with the other columns of their files.
  get sheet() {
    const [names, others] = [this.#columns.map(({ name }) => name), this.#otherNames];
    const line = (row, at) => (row.source ? [[...others.map((name) => this.rows[at].others?.[name]), ...names.map((name) => row[name])]] : []);
    return [[...others, ...names], this.positions.flatMap(line)];
  }

  get unfinished() {
    const rows = this.rows.flatMap((row, at) => (!isBlank(row) && lacking(row).length ? [at] : []));
    if (!rows.length) return [];
    const others = rows.length > 1 ? ` Nor ${rows.length > 2 ? `are ${rows.length - 1} more, from` : "is"} row ${rows[1] + 1}.` : "";
    return [`Row ${rows[0] + 1} is not counted until it has: ${lacking(this.rows[rows[0]]).map(({ title }) => title).join(", ")}.${others}`];
  }

  get canUndo() {
    return this.#earlier.length > 0;
  }

  replace(rows) {
    this.#keep(rows);
    return this.#draw();
  }

  add(rows, isReplaced) {
    return this.replace([...this.rows.filter((row) => !isBlank(row) && !isReplaced(row)), ...rows]);
  }

  undo() {
    if (!this.canUndo) return;
    this.rows = this.#earlier.pop();
    this.onChange();
    this.#draw();
  }

  // A file can say both what was bid and what cleared. A cell that has been edited stays.
  takeAs(kind) {
    const taken = (row) => {
      const [wanted, other] = [row.either_way[kind], row.either_way[kind === "bids" ? "margin" : "bids"]];
      return { ...row, ...Object.fromEntries(Object.entries(wanted).filter(([name]) => row[name] === other[name] && !row.edited?.includes(name))) };
    };
    const [rows, ...earlier] = [this.rows, ...this.#earlier].map((list) => list.map((row) => (row.either_way ? taken(row) : row)));
    [this.rows, this.#earlier] = [rows, earlier];
    if (rows.some((row) => row.either_way)) this.#draw();
  }

  // Shows each fault at its cell.
  mark(places) {
    const before = [...this.#faults.keys()];
    this.#faults = Map.groupBy(places.filter(({ row }) => this.rows[row - 1]), ({ row }) => row - 1);
    for (const at of new Set([...before, ...this.#faults.keys()])) {
      for (const cell of this.table.getRow(at)?.getCells?.() ?? []) this.#markCell(cell);
    }
  }

  // Lists with an entry for each row, by the name of their column. They replace any that are shown.
  showAnswers(answers) {
    const isChanged = Object.keys({ ...answers, ...this.#answers }).length > 0;
    this.#answers = answers;
    if (isChanged && !this.table.element.querySelector("input")) this.#draw();
    else this.table.element.classList.toggle("outdated", isChanged);
  }

  async edit(at, name = "source") {
    await this.table.scrollToRow(at, "nearest", false);
    this.table.getRow(at).getCell(name)?.edit();
  }

  // All the rows, for print. On screen only those in sight exist.
  get printed() {
    const [columns, answers] = [this.#columns, Object.entries(this.#answers)];
    const titles = ["Row", ...columns.map(({ title }) => title), ...answers.map(([name]) => ANSWERS[name][0])];
    const line = (row, at) => [at + 1, ...columns.map(({ name, usual }) => (isEmpty(row[name]) ? (usual ?? "") : row[name])), ...answers.map(([name]) => this.#answer(name, at))];
    return tableParts(titles, this.rows.map(line).filter((_, at) => !isBlank(this.rows[at])), { left: [0, 1, 2, 3, 4, 5, 6] });
  }

  #keep(rows, isNewStep = true) {
    if (isNewStep) this.#earlier = [...this.#earlier.slice(1 - MOST_UNDONE), this.rows];
    this.rows = rows;
    this.onChange();
  }

  #answer(name, at) {
    const value = this.#answers[name]?.[at];
    return value === undefined ? "" : ANSWERS[name][1](value);
  }

  // Tabulator has only the rows' numbers, and one more for the blank row at the end.
  async #draw() {
    this.table.element.querySelector("input")?.blur(); // Tabulator fails if an editor closes while its rows are replaced
    const [columns, others, answers] = [this.#columns, this.#otherNames, Object.keys(this.#answers)];
    const shape = JSON.stringify([columns.map(({ name }) => name), others, answers]);
    if (shape !== this.#shape) this.table.setColumns(this.#definitions(columns, others, answers));
    this.#shape = shape;
    this.table.element.classList.remove("outdated");
    await this.table.replaceData(Array.from({ length: this.rows.length + 1 }, (_, id) => ({ id })));
  }

  #definitions(columns, others, answers) {
    const text = (of) => (cell) => element("span", {}, of(cell.getRow().getIndex()));
    const titled = (title) => ({ titleFormatter: () => element("span", {}, title) });
    const figures = { hozAlign: "right", headerHozAlign: "right" };
    return [
      { formatter: text((at) => at + 1), width: 52, cssClass: "number", frozen: true, ...figures },
      ...answers.map((name) => ({ ...titled(ANSWERS[name][0]), field: name, formatter: text((at) => this.#answer(name, at)), width: 92, cssClass: "answer", ...figures })),
      ...others.map((name) => ({ ...titled(name), formatter: text((at) => this.rows[at]?.others?.[name] ?? ""), minWidth: 64, cssClass: "other" })),
      ...columns.map((column) => ({
        ...titled(column.title),
        field: column.name,
        minWidth: column.minWidth,
        widthGrow: column.widthGrow ?? 1,
        ...(column.isNumber && figures),
        formatter: (cell) => this.#shown(cell, column),
        editor: (cell, onRendered, done) => this.#editor(cell, column, onRendered, done),
      })),
      { formatter: (cell) => this.#remover(cell.getRow().getIndex()), width: 42, minWidth: 42 },
    ];
  }

  #shown(cell, { name, usual }) {
    const value = this.rows[cell.getRow().getIndex()]?.[name];
    this.#markCell(cell);
    return isEmpty(value) ? element("span", { className: "usual" }, usual ?? "") : element("span", {}, value);
  }

  #markCell(cell) {
    const fault = this.#faults.get(cell.getRow().getIndex())?.find(({ column }) => column === cell.getField());
    Object.assign(cell.getElement(), { ariaInvalid: fault ? "true" : null, title: fault?.message ?? "" });
  }

  // Tab passes it by, so that Tab and then Enter removes nothing.
  #remover(at) {
    if (at >= this.rows.length) return "";
    const onclick = () => this.replace(this.rows.toSpliced(at, 1));
    return element("button", { type: "button", tabIndex: -1, ariaLabel: `Remove row ${at + 1}`, onclick }, "\u00d7");
  }

  // Each key that is typed counts at once, so a reload in the middle of a cell loses nothing.
  #editor(cell, column, onRendered, done) {
    const [at, { name, title, usual }] = [cell.getRow().getIndex(), column];
    const input = element("input", { value: this.rows[at]?.[name] ?? "", placeholder: usual ?? "", ariaLabel: `${title}, row ${at + 1}`, autocomplete: "off", spellcheck: false });
    let isNewStep = true;
    input.setAttribute("list", "suggestions");
    input.addEventListener("input", () => {
      if (at === this.rows.length) this.table.addRow({ id: at + 1 });
      const row = this.rows[at] ?? {};
      this.#keep(this.rows.toSpliced(at, 1, { ...row, [name]: typed(column, input.value), edited: [...new Set([...(row.edited ?? []), name])] }), isNewStep);
      isNewStep = false;
      this.#suggest(column, input.value);
    });
    input.addEventListener("blur", () => done(input.value));
    input.addEventListener("paste", (event) => this.#paste(at, column, event));
    input.addEventListener("keydown", (event) => {
      const next = at + (event.shiftKey ? -1 : 1);
      if (event.key === "Escape") done(input.value);
      if (event.key === "Enter" && next >= 0 && next <= this.rows.length) this.edit(next, name);
      if (event.key === "Delete" && event.shiftKey && at < this.rows.length) this.replace(this.rows.toSpliced(at, 1)).then(() => this.edit(at, name));
    });
    onRendered(() => {
      input.focus({ preventScroll: true });
      input.select();
      this.#suggest(column, input.value);
    });
    return input;
  }

  #suggest({ name, words }, text) {
    const found = words ?? (name === "period" ? this.choices(name) : matching(this.choices(name), text));
    document.getElementById("suggestions").replaceChildren(...found.filter((word) => word !== text).map((word) => element("option", { value: word })));
  }

  // A block goes cell by cell from this one, unless it has a header. Then it is read like a file.
  #paste(at, from, event) {
    const text = event.clipboardData.getData("text/plain").replace(/[\r\n]+$/, "");
    const delimiter = !text.includes("\t") && from === COLUMNS[0] && text.split("\n")[0].split(",").length >= 5 ? "," : "\t";
    if (!/[\r\n]/.test(text) && !text.includes(delimiter)) return;
    event.preventDefault();
    const lines = text.split(/\r\n?|\n/).map((line) => line.split(delimiter));
    const isShort = from === COLUMNS[0] && lines.every((cells) => cells.length <= SHORT.length) && lines.some((cells) => /\d/.test(cells[4] ?? ""));
    const columns = isShort ? SHORT : COLUMNS.slice(COLUMNS.indexOf(from), -1);
    const hasHeader = lines.slice(0, 20).some((cells) => [/source/i, /sink/i].every((word) => cells.some((cell) => word.test(cell))) && !cells.some((cell) => /^[\d.]+$/.test(cell)));
    if (hasHeader || lines.some((cells) => cells.slice(columns.length).some((cell) => cell.trim()))) {
      // A spreadsheet copies numbers as it shows them. As CSV, they have a decimal point unless they show otherwise.
      return this.onTable(hasDecimalPoint && delimiter === "\t" ? csv(lines[0], lines.slice(1)) : new Blob([`${text}\n`]));
    }
    const rows = [...this.rows];
    lines.forEach((cells, down) => {
      const pasted = columns.slice(0, cells.length).map((column, across) => [column.name, typed(column, cells[across])]);
      rows[at + down] = { ...rows[at + down], ...Object.fromEntries(pasted), edited: [...(rows[at + down]?.edited ?? []), ...pasted.map(([name]) => name)] };
    });
    this.replace(rows);
  }
}
