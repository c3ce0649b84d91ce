// The page of `kalpha setup`. The draft lives here; the service proposes and checks the rest of it.

import { call } from "../api.js";
import { byId, element, field, setText } from "../dom.js";
import { showCircuit, startCircuit } from "./circuit.js";
import { showFile, startFile } from "./file.js";
import { listedTags, showPicker } from "./picker.js";
import { startSource } from "./source.js";
import { complain, isBusy, onSubmit, run } from "./tasks.js";

const STEPS = ["source", "signals", "file", "done"];
const PLOTTED = 60;
const POLL_MS = 1000;

/** @type {Setup.Start} */
let start;
/** @type {Setup.Work | undefined} */
let work;
let step = "source";

/** @param {string} name */
function go(name) {
  step = name;
  for (const each of STEPS) byId(each).hidden = each !== name;
  for (const button of byId("steps").querySelectorAll("button")) {
    button.ariaCurrent = button.value === name ? "step" : null;
    button.disabled = !work && button.value !== "source";
  }
}

function show() {
  if (!work) return;
  showCircuit(work, select);
  showPicker(work, edit);
  showFile(work, start, edit);
}

/** @param {string} role */
function select(role) {
  if (work) work.role = role;
  field("search").value = "";
  show();
  byId("tags").scrollTop = 0;
}

/** @type {Setup.Edit} */
function edit(change) {
  run("Checking", async () => {
    if (!work) return;
    const draft = structuredClone(work.draft);
    change(draft);
    try {
      Object.assign(work, await call("POST", "setup/review", draft));
    } finally {
      show();
    }
  });
}

/** @param {Setup.Opened} source */
async function begin(source) {
  setText(byId("busy"), "Looking for the signals…");
  work = undefined;
  /** @type {Setup.Review} */
  const review = await call("POST", "setup/review", source.draft);
  const signals = Object.entries(review.draft.signals);
  const first = signals.find(([, c]) => c.state === "open") ?? signals.find(([, c]) => c.doubt);
  const tags = new Map(source.tags.map((tag) => [tag.name, tag]));
  work = { ...review, source, tags, role: (first ?? signals[0])[0] };
  setText(byId("title"), source.title);
  byId("notes").replaceChildren(...source.notes.map((note) => element("p", {}, note)));
  byId("about-source").hidden = !source.notes.length;
  const hasWarning = source.notes.some((note) => note.startsWith("Warning"));
  byId("about-source").toggleAttribute("open", hasWarning);
  select(work.role);
  go("signals");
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
  run(work?.source.is_live ? "Saving" : "Saving, and learning from the log", async () => {
    if (!work) return;
    /** @type {{ saved: boolean, summary: string, has_report: boolean }} */
    const ending = await call("POST", "setup/save", { draft: work.draft, overwrite });
    if (!ending.saved) return askToOverwrite();
    start.exists = true;
    const isLive = work.source.is_live;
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
    if (!health.setup) return location.reload();
  }
}

async function load() {
  /** @type {{ role: string } | null} */
  const caller = await call("GET", "/session");
  byId("sign-in").hidden = caller?.role === "operator";
  if (caller?.role !== "operator") return;
  start = await call("GET", "setup");
  go("source");
  startSource(start, begin);
}

startCircuit(edit);
startFile(edit);
for (const button of byId("steps").querySelectorAll("button")) {
  button.onclick = () => go(button.value);
  button.disabled = true;
}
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
