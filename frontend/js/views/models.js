// The list of snapshots, and what is done to the live map and the PLC's.

import { apiUrl, call, rigPath } from "../api.js";
import { byId, element, field, fill, markCurrent } from "../dom.js";
import { duration, when } from "../format.js";
import { ask, attempt } from "../notices.js";
import { Query, showPager } from "../query.js";
import { snapshotPane } from "./snapshot.js";

const PAGE = 20;

/**
 * @param {string} rig
 * @param {() => void} redraw
 * @returns {View}
 */
export function modelsView(rig, redraw) {
  /** @type {Query<Page<Snapshot>>} */
  const list = new Query(redraw);
  let offset = 0;
  const turn = (/** @type {number} */ to) => {
    offset = to;
    redraw();
  };
  const open = (/** @type {Snapshot} */ snapshot) => {
    location.hash = `#/models/${snapshot.id}`;
    list.expire();
  };
  const showSnapshot = snapshotPane(rig, redraw, () => list.expire());
  for (const id of ["snapshot-search", "snapshot-shelf"])
    byId(id).addEventListener("input", () => turn(0));
  connectCommands(rig, open);

  return (live, part) => {
    const { deployment, can_deploy, drift } = live.status;
    const shelf = field("snapshot-shelf").value;
    const search = field("snapshot-search").value;
    const url = apiUrl("snapshots", {
      ...(shelf === "rig" ? { rig } : {}),
      archived: shelf === "archived",
      search,
      offset,
      limit: PAGE,
    });
    const page = list.get(url.href, () => call("GET", url), live.stale ? Infinity : 3);
    const tags = {
      "In the PLC": deployment?.snapshot,
      Reference: drift?.chosen ? drift.snapshot : null,
    };
    const none =
      list.failure ||
      (search || shelf !== "rig"
        ? "No snapshot matches."
        : "None yet. Take one to keep the map as it is now.");
    if (page || list.failure) {
      const items = list.failure ? [] : (page?.items ?? []);
      fill(byId("snapshots"), [items, tags, none], () =>
        items.length
          ? items.map((item) => row(item, rig, tags))
          : [element("li", { class: "empty" }, none)],
      );
      showPager(byId("snapshot-pager"), offset, PAGE, page?.total ?? 0, turn);
    }
    markCurrent(byId("snapshots"), `#/models/${part}`);
    field("rollback").disabled = !can_deploy || !deployment;
    field("withdraw").disabled = !can_deploy || !deployment?.version;
    fill(byId("deployed"), [can_deploy, deployment], () => describe(can_deploy, deployment));
    showSnapshot(live, /^\d+$/.test(part) ? part : "", page?.items ?? []);
  };
}

/**
 * @param {string} rig
 * @param {(snapshot: Snapshot) => void} open
 */
function connectCommands(rig, open) {
  byId("take").addEventListener("submit", (event) => {
    event.preventDefault();
    attempt("The snapshot was not taken.", async () => {
      open(await call("POST", `${rigPath(rig)}/snapshots`, { name: field("snapshot-name").value }));
      field("snapshot-name").value = "";
    });
  });
  byId("import").addEventListener("click", () => field("import-file").click());
  byId("import-file").addEventListener("change", async () => {
    const [file] = field("import-file").files ?? [];
    if (file)
      await attempt(`${file.name} was not imported.`, async () =>
        open(await call("POST", apiUrl("snapshots/import", { rig }), file)),
      );
    field("import-file").value = "";
  });
  byId("reset").addEventListener("click", async () => {
    const consequence =
      "It forgets all that it has learned. A snapshot of it is taken first, and the PLC's map stays as it is.";
    if (!(await ask("Reset the live map?", [consequence], "Reset"))) return;
    attempt("The map was not reset.", async () => {
      const { backup } = /** @type {{backup: Snapshot}} */ (
        await call("POST", `${rigPath(rig)}/reset`)
      );
      open(backup);
      return `The map is back at the prior. The old one is snapshot ${backup.id}.`;
    });
  });
  for (const [route, verb, consequence] of [
    [
      "rollback",
      "Roll back",
      "The controller goes back at once to the map that it had before, or to none.",
    ],
    ["withdraw", "Withdraw", "The controller goes on at once with no map."],
  ]) {
    byId(route).addEventListener("click", async () => {
      if (!(await ask(`${verb} the PLC's map?`, [consequence], verb))) return;
      attempt(`${verb} is not confirmed.`, async () => {
        const { snapshot } = /** @type {Deployment} */ (
          await call("POST", `${rigPath(rig)}/${route}`)
        );
        return snapshot ? `The PLC has snapshot ${snapshot}.` : "The PLC has no map.";
      });
    });
  }
}

/**
 * @param {boolean} possible
 * @param {Deployment | null} deployment
 */
function describe(possible, deployment) {
  const caption = (/** @type {string} */ text) => element("span", { class: "caption" }, text);
  if (!possible)
    return [caption("Deployment is off. The rig's deploy table in the configuration turns it on.")];
  if (!deployment?.version) return ["No map. ", caption("Open a snapshot to deploy it.")];
  const { snapshot, since, actor } = deployment;
  const name = snapshot
    ? element("a", { href: `#/models/${snapshot}` }, `Snapshot ${snapshot}`)
    : "A map from elsewhere";
  return [name, " ", caption(`since ${when(since).slice(0, 16)}, by ${actor}`)];
}

/**
 * @param {Snapshot} snapshot
 * @param {string} rig
 * @param {Record<string, number | null | undefined>} tags
 */
function row(snapshot, rig, tags) {
  const facts = [
    `#${snapshot.id}`,
    when(snapshot.created_at).slice(0, 16),
    `${duration(snapshot.learned_seconds)} learned`,
    snapshot.verdict.status,
  ];
  const origin = snapshot.learned_on ?? snapshot.rig;
  const worn = Object.keys(tags)
    .filter((tag) => tags[tag] === snapshot.id)
    .concat(origin === rig ? [] : origin);
  const title = element(
    "p",
    {},
    snapshot.name,
    ...worn.flatMap((tag) => [" ", element("span", { class: "tag" }, tag)]),
  );
  return element(
    "li",
    {},
    element(
      "a",
      { href: `#/models/${snapshot.id}` },
      title,
      element("p", { class: "caption" }, facts.join(" · ")),
    ),
  );
}
