// One snapshot: its preview, its comparison with another map, and what can be done with it.

import { apiUrl, call, download, rigPath } from "../api.js";
import { byId, element, field, fill, setText } from "../dom.js";
import { duration, percent, pointText, signed, when } from "../format.js";
import { coverage, flat, usualPoint } from "../mesh.js";
import { ask, attempt } from "../notices.js";
import { drawDifference, drawFlat } from "../plots/flat.js";
import { drawSlices, slicesCaption } from "../plots/slices.js";
import { Query } from "../query.js";
import { showVerdict } from "../verdict.js";
import { heldOutPanel } from "./heldout.js";

/** @typedef {{snapshot: Snapshot, surface: Surface, status: RigStatus}} Opened */

/**
 * @param {string} rig
 * @param {() => void} redraw
 * @param {() => void} onChange
 * @returns {(live: Live, id: string, others: Snapshot[]) => void}
 */
export function snapshotPane(rig, redraw, onChange) {
  /** @type {Query<Snapshot>} */
  const details = new Query(redraw);
  /** @type {Query<Surface>} */
  const surfaces = new Query(redraw);
  /** @type {Query<[Comparison, Surface]>} */
  const comparisons = new Query(redraw);
  /** @type {Opened | undefined} */
  let opened;
  /** @type {number[]} */
  let through = [];
  const move = (/** @type {number[]} */ point) => {
    through = point;
    redraw();
  };
  const showHeldOut = heldOutPanel(byId("model-held-out"), redraw);
  byId("compare").addEventListener("change", redraw);
  for (const [id, [failure, action]] of Object.entries(actions(rig))) {
    byId(id).addEventListener("click", async () => {
      const chosen = opened;
      if (chosen) await attempt(failure, () => action(chosen));
      details.expire();
      onChange();
    });
  }

  return ({ status, stale }, id, others) => {
    const path = `snapshots/${id}`;
    const snapshot = id && details.get(id, () => call("GET", path), stale ? Infinity : 10);
    const surface = snapshot && surfaces.get(id, () => call("GET", `${path}/surface`), Infinity);
    byId("no-model").hidden = Boolean(surface);
    byId("model").hidden = byId("model-held-out").hidden = !surface;
    if (!snapshot || !surface) {
      const waiting = details.failure || surfaces.failure || "Loading the snapshot.";
      setText(
        byId("no-model-text"),
        id ? waiting : "Choose a snapshot to see, compare, export or deploy it.",
      );
      return;
    }
    if (opened?.snapshot.id !== snapshot.id) {
      through = usualPoint(surface);
      field("compare").value = "";
      byId("model-name").focus({ preventScroll: true });
      scrollTo(0, 0);
    }
    opened = { snapshot, surface, status };
    showLabels(opened, others);
    showHeldOut(path, Infinity);

    const other = field("compare").value;
    const [query, otherPath] =
      other === "live" ? [{ rig }, rigPath(rig)] : [{ snapshot: other }, `snapshots/${other}`];
    const compare = () =>
      /** @type {Promise<[Comparison, Surface]>} */ (
        Promise.all([
          call("GET", apiUrl(`${path}/compare`, /** @type {Record<string, string>} */ (query))),
          call("GET", `${otherPath}/surface`),
        ])
      );
    const compared = other
      ? comparisons.get(`${id} ${other}`, compare, other === "live" && !stale ? 2 : Infinity)
      : undefined;
    const cut = { plane: [0, 1], through };
    const single = surface.axes.length === 1;
    const marks = { picked: single ? undefined : through, other: compared?.[1] };
    if (compared) drawDifference(byId("model-plot"), compared[0], cut);
    else
      drawFlat(byId("model-plot"), surface, "mean", cut, marks, (x, y) =>
        move(through.with(0, x).with(1, y)),
      );
    byId("model-slices").hidden = single;
    if (!single)
      drawSlices(byId("model-slices"), surface, through, marks, (index, value) =>
        move(through.with(index, value)),
      );

    const slices = single
      ? ""
      : ` Slices through ${pointText(through, surface.axes)}${compared ? ", with the other dotted" : ""}. ${slicesCaption(surface)}`;
    const said = compared
      ? `This snapshot less the other: at most ${signed(compared[0].largest, 3)}. They differ by more than their bands explain ` +
        `on ${percent(compared[0].share_exceeding)} of the range${single ? "" : " (dots)"}.`
      : single
        ? "A wide band means unknown."
        : `It fades where it is unknown.${snapshot.verdict.region ? " A dashed line borders the verified region." : ""}`;
    setText(byId("model-caption"), (other && comparisons.failure) || said + slices);
  };
}

/**
 * @param {Opened} opened
 * @param {Snapshot[]} others
 */
function showLabels({ snapshot, surface, status }, others) {
  const { id, actor, continued_from: parent } = snapshot;
  setText(byId("model-name"), snapshot.name);
  setText(byId("model-note"), snapshot.note);
  const facts = [
    `Snapshot ${id} of ${snapshot.rig}${snapshot.learned_on ? `, learned on ${snapshot.learned_on}` : ""}`,
    `${when(snapshot.created_at)} by ${actor}`,
    `${duration(snapshot.learned_seconds)} learned near ${coverage(surface)}`,
    ...(parent ? [`continued from snapshot ${parent}`] : []),
  ];
  setText(byId("model-facts"), facts.join(" · "));
  showVerdict(byId("model-verdict"), snapshot.verdict, snapshot.systematic ?? null);
  field("model-points").disabled = !surface.steady_points.length;
  setText(byId("archive"), snapshot.archived ? "Unarchive" : "Archive");
  setText(
    byId("reference"),
    isReference(snapshot, status) ? "Stop using as reference" : "Use as drift reference",
  );
  field("deploy").disabled = !status.can_deploy;

  const chooser = /** @type {HTMLSelectElement} */ (byId("compare"));
  const choices = new Map([
    ["", "Nothing"],
    ["live", "The live map"],
  ]);
  for (const each of others)
    if (each.id !== id) choices.set(`${each.id}`, `#${each.id} ${each.name}`);
  const [chosen] = chooser.selectedOptions;
  if (chosen && !choices.has(chosen.value)) choices.set(chosen.value, chosen.text);
  fill(chooser, [...choices], () =>
    [...choices].map(([value, text]) => element("option", { value }, text)),
  );
  chooser.value = chosen?.value ?? "";
}

/**
 * @param {Snapshot} snapshot
 * @param {RigStatus} status
 */
const isReference = (snapshot, { drift }) =>
  Boolean(drift?.chosen) && drift?.snapshot === snapshot.id;

/**
 * By their button: what to say if it fails, and what it does.
 * @param {string} rig
 * @returns {Record<string, [string, (opened: Opened) => Promise<string | void>]>}
 */
function actions(rig) {
  const edit = async (/** @type {Snapshot} */ { id }, /** @type {object} */ changes) => {
    await call("PATCH", `snapshots/${id}`, changes);
  };
  return {
    export: [
      "It was not exported.",
      ({ snapshot }) =>
        download(apiUrl(`snapshots/${snapshot.id}/export`, { format: field("format").value })),
    ],
    "model-points": [
      "They were not downloaded.",
      ({ snapshot }) =>
        download(apiUrl(`snapshots/${snapshot.id}/steady-points`, { format: "csv" })),
    ],
    archive: [
      "It was not changed.",
      ({ snapshot }) => edit(snapshot, { archived: !snapshot.archived }),
    ],
    edit: [
      "It was not renamed.",
      async ({ snapshot }) => {
        const name = element("input", { required: "", maxlength: "200", value: snapshot.name });
        const note = element("textarea", { rows: "4", maxlength: "10000" }, snapshot.note);
        const fields = [element("label", {}, "Name", name), element("label", {}, "Note", note)];
        if (await ask(`Snapshot ${snapshot.id}`, fields, "Save"))
          await edit(snapshot, { name: name.value, note: note.value });
      },
    ],
    reference: [
      "The reference was not changed.",
      async ({ snapshot, status }) => {
        const chosen = isReference(snapshot, status) ? null : snapshot.id;
        await call("PUT", `${rigPath(rig)}/reference`, { snapshot: chosen });
        return `Drift is judged against ${chosen ? `snapshot ${chosen}` : "the deployed map"}.`;
      },
    ],
    restore: [
      "It was not restored.",
      async ({ snapshot, status }) => {
        const then = status.learning ? "Learning goes on from it" : "Learning stays off";
        const consequence = `It replaces the live map of ${rig}, after a snapshot of that is taken. ${then}, and the PLC's map stays as it is.`;
        if (!(await ask(`Restore “${snapshot.name}”?`, [consequence], "Restore"))) return;
        const { backup, warnings } = /** @type {{backup: Snapshot, warnings: string[]}} */ (
          await call("POST", `${rigPath(rig)}/restore`, { snapshot: snapshot.id })
        );
        return [`Restored. The map before is snapshot ${backup.id}.`, ...warnings].join(" ");
      },
    ],
    deploy: [
      "The deployment is not confirmed.",
      async ({ snapshot, surface, status }) => {
        const [mean, std] = [flat(surface.mean), flat(surface.std)];
        const before = status.deployment?.snapshot;
        const consequences = [
          `The controller of ${rig} uses it at once${before ? `, in place of snapshot ${before}` : ""}. You can roll back.`,
          `Its Kα runs from ${Math.min(...mean).toFixed(2)} to ${Math.max(...mean).toFixed(2)}. It has data near ` +
            `${coverage(surface)}, and its widest band is ± ${(2 * Math.max(...std)).toFixed(2)}. The controller gets the mean alone, also where that is a guess.`,
        ];
        const path = `${rigPath(rig)}/deploy`;
        const { parts, reason } = doubts(
          await call("GET", apiUrl(path, { snapshot: snapshot.id })),
        );
        const question = `Deploy “${snapshot.name}” to the PLC?`;
        if (!(await ask(question, [...consequences, ...parts], "Deploy"))) return;
        await call("POST", path, { snapshot: snapshot.id, override: reason.value || null });
        return `The PLC has snapshot ${snapshot.id}.`;
      },
    ],
  };
}

/**
 * What speaks against a deployment, with the fields that must be filled in to go ahead.
 * @param {{warnings: string[], needs_reason: boolean}} clearance
 */
function doubts({ warnings, needs_reason }) {
  const reason = element("input", { maxlength: "2000", pattern: ".*\\S.*" });
  if (!warnings.length) return { parts: [], reason };
  reason.required = needs_reason;
  const knowing = element("input", { type: "checkbox", required: "" });
  const parts = [
    ...warnings.map((text) => element("p", { class: "notice", "data-tone": "warn" }, text)),
    element("label", {}, `Why, for the event log${needs_reason ? "" : " (optional)"}`, reason),
    element("label", { class: "check" }, knowing, "I have read this, and deploy it all the same"),
  ];
  return { parts, reason };
}
