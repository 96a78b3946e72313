"use strict";
// Users' text enters the document only as text nodes, never as markup.
const byId = (id) => document.getElementById(id);
const { methods, judge, questions } = JSON.parse(byId("data").textContent);
const NOT_RELEVANT = 0;
let current = 0;
let joining = null; // The position of a passage that waits to be told which other says the same.

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}
const counted = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
const tag = (text, kind = "") => element("span", { className: `tag ${kind}` }, text);
const textOf = (passage) => element("div", { className: "text", dir: "auto" }, passage.text.trim());

// Storage. All files share one store in some browsers, so a key starts with the page's path.

function remember(name, value) {
  try {
    localStorage.setItem(`muss ${location.pathname} ${name}`, JSON.stringify(value));
  } catch {
    byId("alert").textContent = "This browser cannot keep your ticks. Save the labels before you leave the page.";
  }
}

function recall(name) {
  try {
    return JSON.parse(localStorage.getItem(`muss ${location.pathname} ${name}`));
  } catch {
    return null;
  }
}

// Labels. `marks` goes by a passage's key: 0 is not relevant, and passages that say the same share a number.

function load(question) {
  const judged = question.passages.filter((passage) => passage.mark !== null);
  const marks = Object.fromEntries(judged.map((passage) => [passage.key, passage.mark]));
  const own = recall(`question ${question.text}`);
  question.labels = own && Object.keys(own.marks).length ? own : { marks, by: judge };
}

const markOf = (question, passage) => question.labels.marks[passage.key];
const groupsOf = (question, passages) => new Set(passages.map((each) => markOf(question, each)).filter(Boolean));
const hasTicks = (question) => groupsOf(question, question.passages).size > 0;
const isLabelled = (question) =>
  question.passages.length > 0 && question.passages.every((passage) => markOf(question, passage) !== undefined);
const newGroup = (marks) => Math.max(0, ...Object.values(marks)) + 1;

// Whoever marks one passage has seen them all, so the others count as not relevant.
function change(edit) {
  const question = questions[current];
  const { marks, by } = question.labels;
  const isModels = by.startsWith("model") && Object.keys(marks).length > 0;
  for (const passage of question.passages) marks[passage.key] ??= NOT_RELEVANT;
  edit(marks, question.passages.map((passage) => passage.key));
  question.labels.by = isModels ? `${by.split("; ")[0]}; corrected by a person` : "person";
  remember(`question ${question.text}`, question.labels);
  joining = null;
  refresh();
}

// Taking back a person's last tick leaves the question unlabelled, rather than saying that nothing helps.
function toggle(at) {
  const question = questions[current];
  change((marks, keys) => {
    marks[keys[at]] = marks[keys[at]] ? NOT_RELEVANT : newGroup(marks);
    if (!hasTicks(question) && !judge) for (const key of keys) delete marks[key];
  });
}

function join(at, other) {
  change((marks, keys) => {
    const [left, joined] = [marks[keys[at]], marks[keys[other]] || newGroup(marks)];
    for (const key of keys) if (left && marks[key] === left) marks[key] = joined;
    marks[keys[at]] = marks[keys[other]] = joined;
  });
}

function alike(question, at) {
  const marks = question.passages.map((passage) => markOf(question, passage));
  return marks.flatMap((mark, other) => (mark && mark === marks[at] && other !== at ? [other + 1] : []));
}

function choose(at) {
  if (joining === null) toggle(at);
  else if (joining === at) startOrEndJoining(at);
  else join(joining, at);
}

function startOrEndJoining(at) {
  if (joining !== null && joining !== at) return join(joining, at);
  if (joining === null && alike(questions[current], at).length) {
    return change((marks, keys) => (marks[keys[at]] = newGroup(marks)));
  }
  joining = joining === null ? at : null;
  refresh();
}

function noneHelps() {
  const question = questions[current];
  const takesBack = isLabelled(question) && !hasTicks(question) && !judge;
  change((marks, keys) => keys.forEach((key) => (takesBack ? delete marks[key] : (marks[key] = NOT_RELEVANT))));
  if (!takesBack) moveOn();
}

function moveOn() {
  if (hasTicks(questions[current]) && !isLabelled(questions[current])) change(() => {});
  const later = questions.map((_, step) => (current + 1 + step) % questions.length);
  const open = later.find((at) => questions[at].passages.length && !isLabelled(questions[at]));
  if (open === undefined && current === questions.length - 1) byId("save").focus();
  else go(open ?? current + 1);
}

function record(question) {
  const idsOf = (mark) => question.passages.filter((each) => markOf(question, each) === mark).flatMap((each) => each.ids);
  const relevant = [...groupsOf(question, question.passages)].map(idsOf);
  return { question: question.text, relevant, not_relevant: idsOf(NOT_RELEVANT), labelled_by: question.labels.by };
}

function save() {
  const records = questions.filter((question) => isLabelled(question) || hasTicks(question)).map(record);
  if (!records.length) return;
  const file = new Blob([`[\n${records.map((each) => JSON.stringify(each)).join(",\n")}\n]\n`], { type: "application/json" });
  element("a", { href: URL.createObjectURL(file), download: "labels.json" }).click();
  byId("status").textContent = `Saved ${counted(records.length, "question")} to your downloads. Next: muss tune INDEX labels.json`;
}

// The scores.

function aspectRecalls(question) {
  const groups = groupsOf(question, question.passages).size;
  return question.found.map((hits) => groupsOf(question, hits.map((hit) => question.passages[hit.passage])).size / groups);
}

function showScores() {
  const labelled = questions.filter(isLabelled);
  const rows = labelled.filter(hasTicks).map(aspectRecalls);
  const tiles = methods.map((method, column) => {
    const share = (100 * rows.reduce((sum, row) => sum + row[column], 0)) / (rows.length || 1);
    const tile = element("div", {}, element("span", {}, method), element("strong", {}, rows.length ? `${share.toFixed(1)}%` : "–"));
    tile.style.setProperty("--share", `${share}%`);
    return tile;
  });
  byId("scores").replaceChildren(...tiles);
  const signs = rows.map((row) => Math.sign(row.at(-1) - row[0]));
  const [wins, losses] = [1, -1].map((sign) => signs.filter((each) => each === sign).length);
  const byModel = labelled.filter((question) => question.labels.by.startsWith("model"));
  const who = byModel.length ? ` (${byModel.length} ${byModel[0].labels.by.split("; ")[0]})` : "";
  byId("status").textContent =
    `${labelled.length} of ${counted(questions.length, "question")} labelled${who}. ` +
    (rows.length
      ? `MUSS finds more than top-k on ${wins}, and less on ${losses}.`
      : "Tick the passages that help, and each method's score appears here.");
  byId("save").disabled = !labelled.length && !questions.some(hasTicks);
}

// The view in which passages are ticked. It never says which method found one.

function go(at) {
  if (!questions[at]) return;
  [current, joining] = [at, null];
  remember("place", questions[at].text);
  byId("question").textContent = questions[at].text;
  byId("pool").replaceChildren(...questions[at].passages.map(card));
  refresh();
  scrollTo(0, 0);
  (byId("pool").querySelector("input") ?? byId("question")).focus({ preventScroll: true });
}

function card(passage, at) {
  const box = element("input", { type: "checkbox", onchange: () => choose(at) });
  const about = element("p", { className: "about" }, tag(""), element("bdi", {}, passage.origin));
  const label = element("label", {}, box, element("kbd", {}, `${at + 1}`), element("div", {}, textOf(passage), about));
  return element("li", {}, label, element("button", { onclick: () => startOrEndJoining(at) }));
}

function refresh() {
  const question = questions[current];
  question.passages.forEach((passage, at) => {
    const [item, mark, others] = [byId("pool").children[at], markOf(question, passage), alike(question, at)];
    item.querySelector("input").checked = item.classList.toggle("ticked", mark > 0);
    const isNew = mark === undefined && Object.keys(question.labels.marks).length > 0;
    const note = others.length ? tag(`says the same as ${others.join(", ")}`) : isNew && tag("not judged yet", "warning");
    item.querySelector(".tag").replaceWith(note || element("span", { className: "tag", hidden: true }));
    const resting = others.length ? "Separate" : "Same as…";
    item.querySelector("button").textContent = joining === null ? resting : joining === at ? "Cancel" : "This one";
  });
  const saysNone = isLabelled(question) && !hasTicks(question);
  byId("prompt").textContent = !question.passages.length
    ? "No method found a passage for this question."
    : joining !== null
      ? `Which passage says the same as ${joining + 1}? Press its number or click it. Esc cancels.`
      : "Tick each passage that gives the answer or a part of it. They are shuffled, and copies are shown once.";
  byId("none").ariaPressed = saysNone;
  byId("none").disabled = !question.passages.length;
  byId("previous").disabled = current === 0;
  byId("next").disabled = current === questions.length - 1;
  byId("jump").options[current].text = optionText(question, current);
  byId("jump").selectedIndex = current;
  showScores();
}

const optionText = (question, at) =>
  `${isLabelled(question) ? "✓ " : ""}${at + 1} of ${questions.length}: ${question.text.slice(0, 120)}`;

// The view in which the methods stand side by side.

function sideBySide(question, at) {
  const columns = question.found.map((hits, column) => {
    const items = hits.map((hit, rank) => {
      const passage = question.passages[hit.passage];
      const mark = markOf(question, passage);
      const repeated = hits.findIndex((other) => other.passage === hit.passage || (mark && markOf(question, question.passages[other.passage]) === mark));
      const finders = question.found.filter((others) => others.some((other) => other.passage === hit.passage)).length;
      const about = element(
        "p",
        { className: "about" },
        `${rank + 1}. `,
        repeated < rank ? tag(`repeats ${repeated + 1}`, "warning") : mark > 0 && tag("✓ helps"),
        element("bdi", {}, hit.origin),
        ` · cosine ${hit.cosine.toFixed(2)}${finders === 1 ? " · only here" : ""}`,
      );
      const className = `${finders < methods.length ? "differs" : ""} ${mark > 0 && repeated === rank ? "ticked" : ""}`;
      return element("li", { className, tabIndex: -1 }, about, textOf(passage), element("p", { className: "reason" }, hit.reason));
    });
    const list = items.length ? element("ol", {}, ...items) : element("p", { className: "help" }, "No passage.");
    return element("div", {}, element("h3", {}, methods[column]), list);
  });
  const heading = element("h2", {}, `${at + 1}. `, element("bdi", {}, question.text));
  const note = !question.differs && element("p", { className: "help" }, "All three find the same passages.");
  return element("article", {}, heading, note, element("div", { className: "columns" }, ...columns));
}

function show(view) {
  for (const name of ["sides", "ticks"]) {
    byId(name).hidden = name !== view;
    byId(`show-${name}`).ariaPressed = name === view;
  }
  remember("view", view);
  go(current);
  if (view !== "sides") return;
  // Only the questions whose ticks have changed are drawn again.
  questions.forEach((question, at) => {
    const [drawn, marks] = [question.article, JSON.stringify(question.labels.marks)];
    if (marks === question.drawnMarks) return;
    [question.article, question.drawnMarks] = [sideBySide(question, at), marks];
    if (drawn) drawn.replaceWith(question.article);
    else byId("questions").append(question.article);
  });
  if (current > 0) questions[current].article.scrollIntoView();
}

// The keyboard.

function onKey(event) {
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  const ticking = !byId("ticks").hidden;
  let action;
  if (event.ctrlKey || event.metaKey || event.altKey) action = key === "s" && !event.altKey && save;
  else if (event.target === byId("jump")) action = key === "Enter" && (() => go(byId("jump").selectedIndex));
  else if (key === "v") action = () => show(ticking ? "sides" : "ticks");
  else if (ticking && !(key === "Enter" && event.target.tagName === "BUTTON")) action = tickingAction(key);
  if (!action) return;
  event.preventDefault();
  if (!event.repeat || key.startsWith("Arrow")) action();
}

function tickingAction(key) {
  const boxes = [...byId("pool").querySelectorAll("input")];
  const at = boxes.findIndex((box) => box.closest("li").contains(document.activeElement));
  const focus = (to) => {
    boxes[to]?.focus({ preventScroll: true });
    boxes[to]?.closest("li").scrollIntoView({ block: "nearest" });
  };
  if (/^\d$/.test(key)) {
    const numbered = (Number(key) + 9) % 10; // The key 0 stands for the tenth.
    return boxes[numbered] && (() => (focus(numbered), choose(numbered)));
  }
  return {
    ArrowDown: () => focus(at + 1),
    ArrowUp: () => focus(Math.max(at - 1, 0)),
    ArrowLeft: () => go(current - 1),
    ArrowRight: () => go(current + 1),
    Enter: moveOn,
    Escape: () => joining !== null && startOrEndJoining(joining),
    n: () => boxes.length && noneHelps(),
    s: () => at >= 0 && startOrEndJoining(at),
  }[key];
}

function loadAll() {
  questions.forEach(load);
  byId("jump").replaceChildren(...questions.map((question, at) => new Option(optionText(question, at))));
}

const clicks = {
  "show-sides": () => show("sides"),
  "show-ticks": () => show("ticks"),
  previous: () => go(current - 1),
  next: () => go(current + 1),
  none: noneHelps,
  done: moveOn,
  save,
};
for (const [id, action] of Object.entries(clicks)) byId(id).onclick = action;
byId("jump").onchange = () => go(byId("jump").selectedIndex);
addEventListener("keydown", onKey);
// The question stays in sight under the header, however long the passages are.
const header = document.querySelector("header");
new ResizeObserver(() => document.body.style.setProperty("--header", `${header.offsetHeight}px`)).observe(header);
// Another tab has the same page open.
addEventListener("storage", () => (loadAll(), refresh()));

const differing = questions.filter((question) => question.differs).length;
byId("summary").textContent =
  `The methods differ on ${differing} of ${counted(questions.length, "question")}, which come first. ` +
  "A blue edge marks a passage that some method lacks.";
loadAll();
const place = recall("place");
current = Math.max(0, questions.findIndex((question) => question.text === place));
show(recall("view") ?? "sides");
