// A reviewer's verdicts on pairs: by mouse or key, counted, and saved as a CSV file.
"use strict";
const pairs = [...document.querySelectorAll("tbody.pair")];
const judged = () => pairs.filter((pair) => pair.dataset.verdict);
const save = document.getElementById("save");
let unsaved = false;

function judge(pair, verdict) {
  pair.dataset.verdict = pair.dataset.verdict === verdict ? "" : verdict;
  for (const button of pair.querySelectorAll("button")) {
    button.setAttribute("aria-pressed", button.value === pair.dataset.verdict);
  }
  const count = (kept, said) =>
    judged().filter(({ dataset }) => dataset.kept === kept && dataset.verdict === said).length;
  document.getElementById("tally").textContent =
    `${judged().length} checked: ${count("yes", "different")} wrongly kept, ` +
    `${count("no", "same")} wrongly left out`;
  unsaved = judged().length > 0;
  save.disabled = !unsaved;
}

function move(from, step) {
  const next = pairs[Math.max(0, pairs.indexOf(from) + step)];
  next?.focus({ preventScroll: true });
  next?.scrollIntoView({ block: "center" });
}

// An apostrophe keeps a spreadsheet from running an id as a formula.
function quoted(text) {
  const formula = /^\s*[=+\-@]|^[\t\r]/.test(text) && !/^-\d+(\.\d+)?$/.test(text);
  return `"${formula ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

document.addEventListener("click", ({ target }) => {
  const pair = target.closest("tbody.pair");
  if (pair && target.matches("button")) judge(pair, target.value);
});

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const pair = document.activeElement.closest("tbody.pair");
  const verdict = { s: "same", d: "different" }[event.key];
  const step = { j: 1, k: -1 }[event.key];
  if (verdict && pair) judge(pair, verdict);
  if (verdict || step) move(pair, step ?? 1);
});

save.addEventListener("click", () => {
  const lines = judged().map((pair) => {
    const [a, b] = [...pair.rows].map((row) => row.dataset);
    const { score, kept, verdict } = pair.dataset;
    return [a.id, b.id, score, kept, verdict, a.file, b.file].map(quoted).join(",");
  });
  const text = ["\ufeffa,b,score,kept,verdict,file_a,file_b", ...lines, ""].join("\r\n");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  link.download = "verdicts.csv";
  link.click();
  unsaved = false;
});

addEventListener("beforeunload", (event) => unsaved && event.preventDefault());
