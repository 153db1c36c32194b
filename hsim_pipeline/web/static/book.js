// The questions about a member's own book. Each answer is tables and charts; `drawChart` is the report's.

import { byId, element, items, numberIn, tableParts } from "./elements.js";
import { Refusal, answerTo, csv, save } from "./server.js";

function drawn(part, at) {
  const body = part.series
    ? element("div", { id: `book-${at}`, className: "chart" })
    : element("div", { className: "scroll tall", tabIndex: 0 }, element("table", {}, ...tableParts(part.headers, part.rows, { left: part.left })));
  const more = part.row_count > part.rows?.length ? `The first ${part.rows.length} of ${part.row_count} rows; the download has them all. ` : "";
  return element("div", {}, element("h3", {}, part.title), body, element("p", { className: "note" }, more + part.note));
}

export class Book {
  #asked = 0;
  #question = "";

  // `whose` gives the member and the auction. `onSales` takes a cure's rows.
  constructor({ whose, onSales }) {
    Object.assign(this, { whose, onSales });
    for (const button of document.querySelectorAll("[data-question]")) button.addEventListener("click", () => this.ask(button.dataset.question));
    byId("free").addEventListener("keydown", ({ key }) => key === "Enter" && this.ask("cure"));
  }

  // When the member, the auction or the files change.
  askAgain() {
    if (this.#question) this.ask(this.#question);
  }

  #body(question) {
    if (question === "standing") return {};
    if (!this.whose().member) throw new Refusal({ faults: ["Choose a member first."] });
    const free_usd = numberIn(byId("free").value.trim());
    if (question === "cure" && !(free_usd > 0)) throw new Refusal({ faults: ["Give the sum to free, in dollars."] });
    return { ...this.whose(), ...(question === "cure" && { free_usd }) };
  }

  async ask(question) {
    const [number, holder] = [++this.#asked, byId("book-answer")];
    this.#question = question;
    holder.replaceChildren(element("p", {}, "Working\u2026"));
    try {
      const answer = await answerTo(`/api/${question}`, this.#body(question));
      if (number === this.#asked) this.#show(question, answer);
    } catch ({ faults = ["The page failed. Load it again."] }) {
      if (number === this.#asked) holder.replaceChildren(element("ul", { className: "bad" }, ...items(faults)));
    }
  }

  #show(question, { rows, findings, parts, warnings }) {
    const button = (text, onclick) => element("button", { type: "button", onclick }, text);
    const name = `hsim-${question}${question === "standing" ? "" : `-${this.whose().member.replace(/[^\w-]+/g, "-")}`}.csv`;
    const actions = rows.length ? [button("Download as CSV", () => save(csv(Object.keys(rows[0]), rows.map(Object.values)), name))] : [];
    if (question === "cure" && rows.length) actions.push(button("Try these sales as a what-if", () => this.onSales(rows)));
    byId("book-answer").replaceChildren(
      ...findings.map((text) => element("p", { className: "finding" }, text)),
      ...parts.map(drawn),
      element("ul", { className: "note" }, ...items(warnings)),
      element("div", { className: "actions" }, ...actions),
    );
    parts.forEach((part, at) => part.series && drawChart(`book-${at}`, part));
  }
}
