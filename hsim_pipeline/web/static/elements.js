// Every text goes into the page as text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const items = (texts) => texts.map((text) => element("li", {}, text));

// `rows` are lists of texts. The columns in `left` hold words.
export function tableParts(titles, rows, { left = [0], totals = [] } = {}) {
  const cell = (tag) => (text, at) => element(at ? tag : "th", { className: left.includes(at) ? "text" : "" }, text);
  const line = (row, at) => element("tr", { className: totals.includes(at) ? "total" : "" }, ...row.map(cell("td")));
  return [element("thead", {}, element("tr", {}, ...titles.map(cell("th")))), element("tbody", {}, ...rows.map(line))];
}

export const whole = (usd) => (usd === null ? "unknown" : (Math.round(usd) || 0).toLocaleString("en-US"));
export const dollars = (usd, plus = "") => (usd === null ? "unknown" : `${usd <= -0.5 ? "-" : usd >= 0.5 ? plus : ""}$${whole(Math.abs(usd))}`);

export const hasDecimalPoint = (1000.5).toLocaleString() === "1,000.5";

// A number, if the text is one beyond doubt in this browser's locale. The server judges any other text.
export function numberIn(text) {
  const written = hasDecimalPoint ? /^-?\$?(\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d+)?$/ : /^-?\d+$/;
  return written.test(text) ? Number(text.replace(/[$,]/g, "")) : text;
}
