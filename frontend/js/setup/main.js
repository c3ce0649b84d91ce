// The page of `kalpha setup`. It edits a draft; the service proposes, checks and keeps the rest.

import { call } from "../api.js";
import { byId, element, field, setText } from "../dom.js";
import { showCircuit, startCircuit } from "./circuit.js";
import { goesLive, showFile, startFile } from "./file.js";
import { listedTags, showPicker } from "./picker.js";
import { showQuestions, startQuestions } from "./questions.js";
import { startSource } from "./source.js";
import { complain, isBusy, onSubmit, run } from "./tasks.js";

const STEPS = ["source", "questions", "signals", "file", "done"];
const PLOTTED = 60;
const POLL_MS = 1000;

/** @type {Setup.Start} */
let start;
/** @type {Setup.Opened | undefined} */
let source;
/** @type {Setup.Work | undefined} Once the questions are answered. */
let work;
let step = "source";

/**
 * Each step has its address, so that Back and Forward move between them.
 * @param {string} name
 */
function go(name) {
  if (location.hash !== `#${name}`) history.pushState(null, "", `#${name}`);
  showStep();
}

/** The one in the address, or else the last that can be reached. */
function showStep() {
  const reached = STEPS.slice(0, work ? 4 : source ? 2 : 1);
  const wanted = location.hash.slice(1);
  const isSaved = wanted === "done" && byId("summary").textContent;
  step = reached.includes(wanted) || isSaved ? wanted : reached[Math.min(reached.length - 1, 2)];
  history.replaceState(null, "", `#${step}`);
  for (const each of STEPS) byId(each).hidden = each !== step;
  for (const button of byId("steps").querySelectorAll("button")) {
    button.ariaCurrent = button.value === step ? "step" : null;
    button.disabled = !reached.includes(button.value);
  }
}

function show() {
  if (!work) return;
  showCircuit(work, select);
  showPicker(work, edit, moveOn);
  showFile(work, start, edit);
}

/** @param {string} role */
function select(role) {
  if (work) work.role = role;
  field("search").value = "";
  show();
  byId("tags").scrollTop = 0;
}

/**
 * The signals that need the user: the open ones, and then the guesses.
 * @param {Setup.Draft} draft
 */
function unsettled(draft) {
  const signals = Object.entries(draft.signals);
  const open = signals.filter(([, choice]) => choice.state === "open");
  return [...open, ...signals.filter(([, c]) => c.tag && c.doubt)].map(([role]) => role);
}

/**
 * To the next signal that needs the user, unless this one still does or looks wrong.
 * @param {string} role
 */
function moveOn(role) {
  if (work?.role !== role || work.check.findings.length) return;
  const roles = unsettled(work.draft);
  if (roles.length && !roles.includes(role)) select(roles[0]);
}

/** @type {Setup.Edit} */
function edit(change, then) {
  run("Checking", async () => {
    if (!work) return;
    const draft = structuredClone(work.draft);
    change(draft);
    try {
      Object.assign(work, await call("POST", "setup/review", draft));
      then?.();
    } finally {
      show();
    }
  });
}

/**
 * A draft that has all its signals, from a file or from before a reload, needs no questions.
 * @param {Setup.Opened} opened
 */
async function open(opened) {
  [source, work] = [opened, undefined];
  setText(byId("title"), opened.title);
  byId("notes").replaceChildren(...opened.notes.map((note) => element("p", {}, note)));
  byId("about-source").hidden = !opened.notes.length;
  const hasWarning = opened.notes.some((note) => note.startsWith("Warning"));
  byId("about-source").toggleAttribute("open", hasWarning);
  showQuestions(opened);
  const { refrigerant, signals, in_file } = opened.draft;
  const hasSignals = Object.keys(signals).length && in_file.every((role) => role in signals);
  if (refrigerant && hasSignals) await review(opened, opened.draft);
}

/**
 * @param {Setup.Opened} opened
 * @param {Setup.Draft} draft
 */
async function review(opened, draft) {
  /** @type {Setup.Review} */
  const reviewed = await call("POST", "setup/review", draft);
  const tags = new Map(opened.tags.map((tag) => [tag.name, tag]));
  const [role] = [...unsettled(reviewed.draft), ...Object.keys(reviewed.draft.signals)];
  work = { ...reviewed, source: opened, tags, role };
  select(role);
}

/**
 * What the user has chosen stays. What was proposed by other answers is proposed anew.
 * @param {string} refrigerant
 * @param {Setup.Answers} answers
 */
function answer(refrigerant, answers) {
  run("Looking for the signals", async () => {
    if (!source) return;
    const draft = structuredClone(work?.draft ?? source.draft);
    const isChanged = (/** @type {keyof Setup.Answers} */ key) =>
      JSON.stringify(answers[key]) !== JSON.stringify(draft.answers[key]);
    const hasNewUnits =
      work && /** @type {const} */ (["units", "pressures", "whole_numbers"]).some(isChanged);
    for (const [role, choice] of Object.entries(draft.signals)) {
      if (choice.state !== "chosen") delete draft.signals[role];
      else if (hasNewUnits && !draft.in_file.includes(role)) choice.unit_by = "proposal";
    }
    const { compressor } = answers;
    const axis = draft.inputs.find(({ signal }) => signal === "compressor");
    if (axis && compressor && isChanged("compressor") && axis.unit === compressor.unit)
      axis.range = [compressor.min, compressor.max];
    await review(source, { ...draft, refrigerant, answers });
    go("signals");
  });
}

/** Keep a PLC's values, and the check of them, up to date. */
async function watch() {
  let failed = false;
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    if (!work?.source.is_live || isBusy() || !["signals", "file"].includes(step)) continue;
    try {
      await refresh(work);
      if (failed) complain(null);
      failed = false;
    } catch (error) {
      if (step !== "done") complain(error);
      failed = true;
      for (const tag of work?.tags.values() ?? []) tag.value = null; // stale must not look live
    }
    show();
  }
}

/** @param {Setup.Work} live */
async function refresh(live) {
  const { draft } = live;
  const assigned = Object.values(draft.signals).flatMap(({ tag }) => tag ?? []);
  /** @type {Record<string, number | null>} */
  const values = await call("POST", "setup/values", { tags: [...assigned, ...listedTags()] });
  for (const [name, value] of Object.entries(values)) {
    const tag = live.tags.get(name);
    if (tag) Object.assign(tag, { value, plot: [...tag.plot, value].slice(-PLOTTED) });
  }
  if (isBusy() || step === "done") return;
  /** @type {Setup.Check} */
  const check = await call("POST", "setup/check", draft);
  if (live.draft === draft) live.check = check;
}

/** @param {boolean} overwrite */
function save(overwrite) {
  run(work && goesLive(work) ? "Saving" : "Saving, and learning from the log", async () => {
    if (!work) return;
    /** @type {{ saved: boolean, summary: string, has_report: boolean }} */
    const ending = await call("POST", "setup/save", { draft: work.draft, overwrite });
    if (!ending.saved) return askToOverwrite();
    start.exists = true;
    const isLive = goesLive(work);
    setText(byId("done-title"), `${start.file} is saved`);
    setText(byId("summary"), isLive ? "Starting the service and its dashboard…" : ending.summary);
    byId("report").hidden = !ending.has_report;
    show();
    go("done");
    if (isLive) await followToDashboard();
  });
}

function askToOverwrite() {
  const dialog = /** @type {HTMLDialogElement} */ (byId("overwrite"));
  setText(byId("overwrite-title"), `Change ${start.file}?`);
  dialog.returnValue = "";
  dialog.onclose = () => dialog.returnValue && save(true);
  dialog.showModal();
}

/** The service takes over this address. */
async function followToDashboard() {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    /** @type {{ setup?: boolean }} */
    const health = await call("GET", "/healthz").catch(() => ({ setup: true })); // cut in the handover
    if (!health.setup) return location.replace(location.pathname);
  }
}

async function load() {
  /** @type {{ role: string } | null} */
  const caller = await call("GET", "/session");
  byId("sign-in").hidden = caller?.role === "operator";
  if (caller?.role !== "operator") return;
  start = await call("GET", "setup");
  startSource(start, async (opened) => {
    await open(opened);
    go(work ? "signals" : "questions");
  });
  try {
    if (start.is_open) await open(await call("GET", "setup/opened"));
  } finally {
    showStep();
    window.onpopstate = showStep;
  }
}

startQuestions(answer);
startCircuit(edit);
startFile(edit);
for (const button of byId("steps").querySelectorAll("button")) {
  button.onclick = () => go(button.value);
  button.disabled = true;
}
byId("answers").onclick = () => go("questions");
byId("to-file").onclick = () => go("file");
byId("save").onclick = () => save(false);
onSubmit("sign-in", () =>
  run("Signing in", async () => {
    await call("POST", "/session", { token: field("token").value });
    await load();
  }),
);
run("Loading", load);
document.body.dataset.started = "";
watch();
