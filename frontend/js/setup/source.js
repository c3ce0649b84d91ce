// The first step: reach a PLC, or read a log.

import { apiUrl, call } from "../api.js";
import { byId, element, field, setText, showFacts } from "../dom.js";
import { onSubmit, run } from "./tasks.js";

const PART = 4 * 2 ** 20;

/** @type {Setup.Way[]} */
let ways = [];
let endpoint = "";

/**
 * @param {Setup.Start} start
 * @param {(opened: Setup.Opened) => Promise<void>} begin
 */
export function startSource(start, begin) {
  setText(
    byId("about-file"),
    start.exists
      ? `${start.file} exists. What it says is kept, and it is changed only if you agree.`
      : `At the end, kalpha writes ${start.file}.`,
  );
  startPlc(start, begin);
  startLog(start, begin);
}

/** @type {typeof startSource} */
function startPlc(start, begin) {
  const open = async (/** @type {object} */ login) =>
    begin(await call("POST", "setup/plc", { endpoint, ...login }));
  field("endpoint").value = start.endpoint ?? "";
  byId("as-in-file").hidden = !start.endpoint;
  setText(byId("as-in-file"), `Connect as ${start.file} says`);
  byId("as-in-file").onclick = () => run("Listing its variables", () => open({ as_in_file: true }));
  byId("way").onchange = showWay;
  field("endpoint").oninput = () => {
    byId("login").hidden = true;
  };
  onSubmit("find", () =>
    run("Asking the PLC", async () => {
      const typed = field("endpoint").value.trim();
      endpoint = typed.includes("://") ? typed : `opc.tcp://${typed}`;
      ways = await call("POST", "setup/ways", { endpoint });
      const isOpen = ways.every((way) => way.mode === "None" && !way.logins.includes("password"));
      byId("login").hidden = isOpen;
      if (isOpen) return open({});
      byId("way").replaceChildren(...ways.map((way) => element("option", {}, wayName(way))));
      showWay();
    }),
  );
  onSubmit("login", () =>
    run("Listing its variables", () => {
      const { policy, mode, sha256, logins } = chosenWay();
      return open({
        policy,
        mode,
        trust: field("trust").checked ? sha256 : "",
        username: logins.includes("password") ? field("username").value : "",
        password: field("password").value,
        allow_unencrypted_password: mode !== "SignAndEncrypt" && field("allow-plain").checked,
      });
    }),
  );
}

const chosenWay = () => ways[/** @type {HTMLSelectElement} */ (byId("way")).selectedIndex];

/** @param {Setup.Way} way */
function wayName({ policy, mode }) {
  if (mode === "None") return "None";
  return `${mode === "Sign" ? "Signed, not encrypted" : "Encrypted"} (${policy})`;
}

function showWay() {
  const way = chosenWay();
  const isSecure = way.mode !== "None";
  byId("certificate").hidden = !isSecure;
  field("trust").required = isSecure;
  field("trust").checked = false;
  showFacts(byId("fingerprints"), [
    ["SHA-1", way.sha1],
    ["SHA-256", way.sha256],
  ]);
  byId("user").hidden = !way.logins.includes("password");
  field("username").required = !way.logins.includes("anonymous");
  field("username").placeholder = field("username").required ? "" : "May stay empty";
  byId("plain").hidden = way.mode === "SignAndEncrypt";
}

/** @param {File} file */
async function upload(file) {
  for (let offset = 0; offset === 0 || offset < file.size; offset += PART) {
    const part = new File([file.slice(offset, offset + PART)], file.name);
    await call("PUT", apiUrl("setup/upload", { name: file.name, offset }), part);
  }
}

/** @type {typeof startSource} */
function startLog(start, begin) {
  const list = /** @type {HTMLSelectElement} */ (byId("log"));
  const offer = (/** @type {string} */ name) => element("option", { value: name }, name);
  list.append(...start.logs.map(offer));
  if (!start.logs.length) list.append(element("option", { value: "" }, "No log is here"));
  list.selectedIndex = 0;
  const read = async () => {
    const form = new FormData(/** @type {HTMLFormElement} */ (byId("read")));
    const options = Object.fromEntries([...form].filter(([, value]) => value !== ""));
    const [name, ...more] = [...list.selectedOptions].map((option) => option.value);
    try {
      await begin(
        await call("POST", "setup/log", {
          name,
          more,
          all_sheets: field("all-sheets").checked,
          ...options,
        }),
      );
    } catch (error) {
      if (`${error}`.includes(" --")) byId("log-options").setAttribute("open", "");
      throw error;
    }
  };
  onSubmit("read", () => run("Reading", read));
  field("upload").onchange = () =>
    run("Reading", async () => {
      const files = [...(field("upload").files ?? [])];
      if (!files.length) return;
      for (const file of files) await upload(file);
      const names = files.map((file) => file.name);
      names.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
      const others = [...list.options].filter(({ value }) => value && !names.includes(value));
      list.replaceChildren(...names.map(offer), ...others);
      for (const option of list.options) option.selected = names.includes(option.value);
      await read();
    });
  if (start.log && !start.is_open) run("Reading", read);
}
