// The settings' table of signals: where each is read, its unit, scale and accuracy.

import { element, fill, setText } from "../dom.js";
import { numberField, showValue } from "../parts/fields.js";
import { titleOf } from "../parts/inputs.js";
import { ROLES, reading, roleOf, unitName } from "../setup/roles.js";
import { tagChooser } from "./chooser.js";

const HEADINGS = ["Signal", "Read from", "Scale", "Now", "Unit", "Accuracy"];
/** The keys that say where a signal is read. */
const PLACE = /** @type {const} */ ([
  "device",
  "node",
  "index",
  "field",
  "register",
  "table",
  "type",
  "bit",
  "word_order",
  "column",
]);

/** @typedef {{signal: SignalSettings, saved?: SignalSettings, now?: Signal, devices: DeviceStatus[]}} Shown */

/**
 * @param {string} path Of the rig's settings.
 * @param {EditSettings} edit
 */
export function signalsCard(path, edit) {
  const body = element("tbody");
  const adding = element("select", { "aria-label": "Add a signal" });
  const chooser = tagChooser(path);
  const head = element("tr", {}, ...HEADINGS.map((text) => element("th", {}, text)), element("td"));
  const help = "An accuracy, like 0.2 K or 1 %, adds what the sensors can be off by to the map.";
  const node = element(
    "section",
    { class: "card", id: "settings-signals" },
    element("header", {}, element("h2", {}, "Signals"), element("p", { class: "caption" }, help)),
    element("div", { class: "wide" }, element("table", {}, element("thead", {}, head), body)),
    element("div", { class: "row" }, adding),
    chooser.node,
  );
  /** @type {Map<string, (shown: Shown) => void>} */
  const rows = new Map();

  /** @type {(draft: Settings, saved: Settings, status: RigStatus) => void} */
  const show = ({ signals }, saved, status) => {
    const names = Object.keys(signals).filter((name) => name !== "time");
    const keyOf = (/** @type {string} */ name) => placeKey(deviceOf(signals[name], status.devices));
    const shape = names.map((name) => [name, keyOf(name)]);
    fill(body, shape, () =>
      names.map((name) => {
        const row = signalRow(name, keyOf(name), chooser.open, edit);
        rows.set(name, row.show);
        return row.node;
      }),
    );
    for (const name of names) {
      const now = status.signals.find((signal) => signal.name === name);
      rows.get(name)?.({
        signal: signals[name],
        saved: saved.signals[name],
        now,
        devices: status.devices,
      });
    }
    const free = Object.keys(ROLES).filter((name) => name !== "time" && !names.includes(name));
    fill(adding, free, () => [
      element("option", { value: "" }, "Add a signal"),
      ...free.map((value) => element("option", { value }, `${titleOf(value)} (${value})`)),
    ]);
    adding.onchange = () => {
      const name = adding.value;
      adding.value = "";
      const added = { device: signals[names[0]].device, unit: roleOf(name).units[0] };
      edit((draft) => Object.assign(draft.signals, { [name]: added }));
    };
  };
  return { node, show };
}

/**
 * A signal that names none is the OPC UA server's, or else the only device's.
 * @param {SignalSettings} signal
 * @param {DeviceStatus[]} devices
 */
const deviceOf = (signal, devices) =>
  devices.find(({ name }) => name === (signal.device ?? "opcua")) ?? devices[0];

/**
 * The key that says where on its device a signal is. Posted frames and a ring buffer have none.
 * @param {DeviceStatus | undefined} device
 */
function placeKey(device) {
  if (device?.kind === "opcua") return device.connection.mode === "ring" ? undefined : "node";
  if (device?.kind === "modbus") return "register";
  return device?.kind === "file" ? "column" : undefined;
}

/**
 * @param {string} name
 * @param {ReturnType<typeof placeKey>} key
 * @param {ReturnType<typeof tagChooser>["open"]} choose
 * @param {EditSettings} edit
 */
function signalRow(name, key, choose, edit) {
  const title = titleOf(name);
  const label = (/** @type {string} */ what) => ({ "aria-label": `${title}: ${what}` });
  const change = (/** @type {SignalSettings} */ keys) =>
    edit(({ signals }) => Object.assign(signals[name], keys));
  /** @type {SignalSettings} */
  let current = {};

  const tag = element("button", { type: "button", class: "tag-name" });
  tag.onclick = () =>
    choose(name, current, (place) => change({ index: undefined, field: undefined, ...place }));
  const typed =
    key === "register"
      ? numberField(label(key), (register) => change({ register }))
      : element("input", { ...label("column"), spellcheck: "false" });
  if (key === "column") typed.onchange = () => change({ column: typed.value.trim() });
  const device = element("select", label("device"));
  device.onchange = () =>
    change({ ...Object.fromEntries(PLACE.map((each) => [each, undefined])), device: device.value });

  const unit = element("select", label("unit"));
  unit.onchange = () => change({ unit: unit.value, gauge: undefined });
  const scale = numberField(label("scale"), (value) =>
    change({ scale: value === 1 ? undefined : value }),
  );
  const accuracy = element("input", { ...label("accuracy"), placeholder: "–" });
  accuracy.onchange = () => change({ accuracy: accuracy.value.trim() || undefined });
  const value = element("span");
  const remove = element(
    "button",
    { type: "button", class: "quiet small", ...label("remove") },
    "Remove",
  );
  remove.onclick = () => edit(({ signals }) => delete signals[name]);

  const source = element("div", { class: "row" }, device, key === "node" ? tag : key ? typed : "");
  const cells = [title, source, scale, value, unit, accuracy, remove];
  /** @param {Shown} shown */
  const show = (shown) => {
    current = shown.signal;
    const spelt = unitOf(name, current);
    const offered = [...new Set([...roleOf(name).units, spelt])];
    fill(unit, offered, () =>
      offered.map((value) => element("option", { value }, unitName(value) || "none")),
    );
    showValue(unit, spelt);
    showValue(typed, `${current.register ?? current.column ?? ""}`);
    showValue(scale, `${current.scale ?? 1}`);
    showValue(accuracy, current.accuracy ?? "");
    const devices = shown.devices.map(({ name }) => name);
    fill(device, devices, () => devices.map((value) => element("option", { value }, value)));
    showValue(device, deviceOf(current, shown.devices)?.name ?? "");
    device.hidden = devices.length < 2;
    setText(tag, tagName(current) || "Choose…");
    tag.title = current.node ?? "";
    tag.ariaLabel = `${title}: ${tag.textContent}`;
    const now = valueUnder(shown);
    setText(value, now === null ? "–" : reading(now, ""));
  };
  return { node: element("tr", {}, ...cells.map((cell) => element("td", {}, cell))), show };
}

/**
 * The node's id without its namespace, and the part of it that is read.
 * @param {SignalSettings} signal
 */
const tagName = ({ node = "", index, field }) =>
  node.replace(/^ns.*?;s=/, "") +
  (index === undefined ? "" : `[${index}]`) +
  (field ? `.${field}` : "");

/**
 * A pressure's unit says whether it is gauge.
 * @param {string} name
 * @param {SignalSettings} signal
 */
function unitOf(name, { unit = "", gauge }) {
  const whole = `${unit}${gauge ? "g" : "a"}`;
  return roleOf(name).units.includes(whole) ? whole : unit;
}

/**
 * What the newest reading would be under the draft. Null if the signal is then read elsewhere.
 * @param {Shown} shown
 */
function valueUnder({ signal, saved, now }) {
  if (!saved || typeof now?.value !== "number") return null;
  if (PLACE.some((key) => signal[key] !== saved[key])) return null;
  const raw = (now.value - (saved.offset ?? 0)) / (saved.scale ?? 1);
  return raw * (signal.scale ?? 1) + (signal.offset ?? 0);
}
