"use strict";

const settings = document.body.dataset;
const pairs = [...document.querySelectorAll("table[data-cells]")];
const cells = pairs.map((pair) => JSON.parse(pair.dataset.cells));
const answerButtons = [...document.querySelectorAll("[data-answer]")];
const byId = (id) => document.getElementById(id);

// By the pair's place. The store holds nothing of the records.
let answers = {};
let place = 0;
let unsaved = false;

function load() {
  try {
    if (!unsaved) answers = JSON.parse(localStorage.getItem(settings.store)) ?? {};
  } catch {
    byId("no-store").hidden = false;
  }
}

function save() {
  try {
    localStorage.setItem(settings.store, JSON.stringify(answers));
  } catch {
    unsaved = true;
    byId("no-store").hidden = false;
  }
}

function firstOpen(from) {
  const later = pairs.findIndex((_, at) => at >= from && !answers[at]);
  return later >= 0 ? later : pairs.findIndex((_, at) => !answers[at]);
}

function show(at) {
  pairs[place].hidden = true;
  place = Math.min(Math.max(at, 0), pairs.length - 1);
  pairs[place].hidden = false;
  const answered = Object.keys(answers).length;
  document.querySelector("progress").value = answered;
  byId("place").textContent = `Pair ${place + 1} of ${pairs.length}`;
  byId("tally").textContent = `${answered} answered`;
  byId("done").hidden = answered < pairs.length;
  byId("download").disabled = byId("clear").disabled = answered === 0;
  byId("back").disabled = place === 0;
  byId("next").disabled = place === pairs.length - 1;
  for (const button of answerButtons) {
    button.setAttribute("aria-pressed", button.dataset.answer === answers[place]);
  }
}

function answer(word) {
  // Another tab may have answered other pairs meanwhile.
  load();
  answers[place] = word;
  save();
  const open = firstOpen(place);
  show(open >= 0 ? open : place);
}

function download() {
  const answered = cells.flatMap((row, at) => (answers[at] ? [[...row, answers[at]]] : []));
  const quoted = (cell) => `"${cell.replaceAll('"', '""')}"`;
  const lines = [JSON.parse(settings.header), ...answered].map((row) => row.map(quoted).join(","));
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(["\ufeff", lines.join("\r\n"), "\r\n"], { type: "text/csv" }));
  link.download = settings.download;
  link.click();
}

function clear() {
  if (confirm("Clear every answer on this page? Labels that you have downloaded stay as they are.")) {
    answers = {};
    save();
    show(0);
  }
}

for (const button of answerButtons) {
  button.addEventListener("click", () => answer(button.dataset.answer));
}
byId("back").addEventListener("click", () => show(place - 1));
byId("next").addEventListener("click", () => show(place + 1));
byId("download").addEventListener("click", download);
byId("clear").addEventListener("click", clear);

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const buttons = [...document.querySelectorAll("[data-key]")];
  const button = buttons.find((each) => each.dataset.key === event.key.toLowerCase());
  // A key held down must not answer pairs that nobody has seen.
  if (button && !(event.repeat && button.dataset.answer)) button.click();
});
addEventListener("storage", () => {
  load();
  show(place);
});
addEventListener("beforeunload", (event) => {
  if (unsaved) event.preventDefault();
});

load();
show(firstOpen(0));
