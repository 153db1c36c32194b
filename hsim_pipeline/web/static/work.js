// A trader's work, kept for as long as the tab is open: through a reload, Back, and a visit to the report.

const KEY = "hsim-calculator";
const NOTHING = { member: "", auction: "", kind: "margin", limit: "", rows: [], files: {}, refused: [] };

// `auction` is empty for the latest. `files` has each file's name, remarks, count of rows, and bytes.
export const work = { ...NOTHING, ...JSON.parse(sessionStorage.getItem(KEY)) };

let isKept = true;

function tryToKeep(value) {
  try {
    sessionStorage.setItem(KEY, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}

// A browser has room for some megabytes. The files' bytes go first, since only a download in their own form needs them.
export function keepWork() {
  const inUse = new Set(work.rows.map((row) => row.file));
  const files = Object.entries(work.files).filter(([digest]) => inUse.has(digest));
  const small = files.map(([digest, file]) => [digest, { ...file, bytes: "" }]);
  isKept = [files, small].some((some) => tryToKeep({ ...work, files: Object.fromEntries(some) }));
  if (!isKept) sessionStorage.removeItem(KEY);
}

addEventListener("beforeunload", (event) => isKept || event.preventDefault());

export const toBase64 = (blob) =>
  new Promise((resolve, reject) => {
    const reader = Object.assign(new FileReader(), { onload: () => resolve(reader.result.split(",")[1]), onerror: reject });
    reader.readAsDataURL(blob);
  });

export const fromBase64 = (text) => new Blob([Uint8Array.from(atob(text), (character) => character.charCodeAt(0))]);
