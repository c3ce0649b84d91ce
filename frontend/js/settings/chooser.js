// Choose a signal's tag from those of the PLC, as in set-up.

import { call } from "../api.js";
import { element, setText } from "../dom.js";
import { titleOf } from "../parts/inputs.js";
import { showTags } from "../parts/tags.js";
import { roleOf } from "../setup/roles.js";

/** @param {string} path Of the rig's settings. */
export function tagChooser(path) {
  const title = element("h2", { id: "chooser-title" });
  const help = element("p", { class: "caption" });
  const search = element("input", {
    type: "search",
    "aria-label": "Search",
    placeholder: "Search",
  });
  const list = element("ul", { class: "tags", "aria-label": "Tags" });
  const caption = element("p", { class: "caption", role: "status" });
  const cancel = element("button", { type: "button", class: "push" }, "Cancel");
  const id = element("input", { spellcheck: "false", required: "" });
  const use = element("button", { type: "submit" }, "Use this id");
  const byHand = element(
    "form",
    { method: "dialog" },
    element("label", {}, "Or a node's id", id),
    element("div", { class: "row" }, use, cancel),
  );
  const parts = element("div", { class: "stack" }, title, help, search, list, caption, byHand);
  const node = element("dialog", { id: "chooser", "aria-labelledby": "chooser-title" }, parts);
  cancel.onclick = () => node.close();
  /** @type {Promise<PlacedTag[]> | undefined} A large PLC takes long to list, so it is asked once. */
  let listing;

  /**
   * @param {string} role
   * @param {SignalSettings} signal
   * @param {(place: SignalSettings) => void} onPick
   */
  async function open(role, signal, onPick) {
    setText(title, titleOf(role));
    setText(help, roleOf(role).help);
    search.value = "";
    id.value = signal.node ?? "";
    byHand.onsubmit = () => id.value !== signal.node && onPick({ node: id.value.trim() });
    node.showModal();
    if (!listing) setText(caption, "Reading the PLC's tags.");
    listing ??= call("POST", `${path}/tags`);
    const tags = await listing.catch((error) => {
      listing = undefined;
      setText(caption, error.message);
    });
    if (!tags) return;
    const current =
      tags.find(
        ({ place: { node, index, field } }) =>
          node === signal.node && index === signal.index && field === signal.field,
      )?.name ?? null;
    const show = () =>
      showTags(list, caption, tags, {
        search: search.value,
        current,
        likely: [current],
        kind: roleOf(role).kind,
        onPick: (tag) => {
          node.close();
          onPick(/** @type {PlacedTag} */ (tag).place);
        },
      });
    search.oninput = show;
    show();
  }
  return { node, open };
}
