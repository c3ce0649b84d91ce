// What the observations call for: another input, or a wider range. One click takes it.

import { apiUrl, call, rigPath } from "./api.js";
import { byId, element, fill } from "./dom.js";
import { ask, attempt } from "./notices.js";

/** @param {Live} live */
export function showProposals({ status, stale }) {
  const proposals = stale ? [] : (status.verdict.proposals ?? []);
  const labels = proposals.map(({ label }) => label);
  latest = proposals;
  byId("proposals").hidden = !labels.length;
  fill(byId("proposals"), labels, () =>
    labels.map((label, index) => {
      const button = element("button", { type: "button", class: "primary" }, label);
      button.disabled = !document.body.matches(".operator");
      button.onclick = async () => {
        button.disabled = true;
        await attempt("Nothing was changed.", () => take(status.name, latest[index]));
        button.disabled = false;
      };
      return button;
    }),
  );
}

/** @type {Proposal[]} */
let latest = [];

/**
 * It asks first only if the PLC must be changed too.
 * @param {string} rig
 * @param {Proposal} proposal
 */
async function take(rig, { label, inputs }) {
  const [path, patch] = [`${rigPath(rig)}/settings`, { gp: { inputs } }];
  const foreseen = /** @type {SettingsOutcome} */ (
    await call("PUT", apiUrl(path, { dry_run: "true" }), patch)
  );
  if (foreseen.reload_plc_block && !(await ask(`${label}?`, foreseen.consequences, label))) return;
  await call("PUT", path, patch);
  return "The map was made anew from its observations. The old one is kept as a snapshot.";
}
