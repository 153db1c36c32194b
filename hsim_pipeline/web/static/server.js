// Asks the server, and saves what it gives.

export class Refusal extends Error {
  constructor({ faults, places = [] }) {
    super(faults[0]);
    Object.assign(this, { faults, places });
  }
}

async function ask(path, body) {
  const isFile = body instanceof Blob;
  const headers = { "Content-Type": isFile ? "application/octet-stream" : "application/json" };
  const request = body && { method: "POST", body: isFile ? body : JSON.stringify(body), headers };
  const response = await fetch(path, request).catch(() => {
    throw new Refusal({ faults: ["The server does not answer. Is hsim still running?"] });
  });
  if (response.ok) return response;
  if (response.status === 413) throw new Refusal({ faults: ["It is over the limit of 8,000,000 bytes."] });
  const refusal = await response.json().catch(() => ({}));
  throw new Refusal(refusal.faults ? refusal : { faults: [`The server failed, with status ${response.status}.`] });
}

export const answerTo = async (path, body) => (await ask(path, body)).json();

export function save(blob, name) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  URL.revokeObjectURL(link.href);
}

export async function download(path, body) {
  const response = await ask(path, body);
  save(await response.blob(), response.headers.get("Content-Disposition").match(/filename="(.*)"/)[1]);
}

// A text that a spreadsheet would run gets an apostrophe.
export function csv(header, rows) {
  const inert = (cell) => (typeof cell === "string" && /^[=+\-@\t\r]/.test(cell) && !/^[-+][$\d.,' ]+$/.test(cell) ? `'${cell}` : String(cell ?? ""));
  const quoted = (cell) => (/[",\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  return new Blob(["\ufeff", ...[header, ...rows].map((row) => `${row.map(inert).map(quoted).join(",")}\r\n`)]);
}
