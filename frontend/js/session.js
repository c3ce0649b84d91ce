// Wait for the service, and for a sign-in where it needs one.

import { call } from "./api.js";
import { byId, field, setText } from "./dom.js";
import { attempt } from "./notices.js";

const PATIENCE_MS = 20_000; // for an answer, on a machine that is very busy

/** @param {string} path */
const read = (path) => call("GET", path, undefined, AbortSignal.timeout(PATIENCE_MS));

/** @returns {Promise<RigStatus[]>} */
export async function enter() {
  for (;;) {
    try {
      const caller = /** @type {Caller | null} */ (await read("/session")) ?? (await signIn());
      const rigs = /** @type {RigStatus[]} */ (await read("rigs"));
      document.body.classList.toggle("operator", caller.role === "operator");
      byId("sign-out").hidden = !caller.signed_in;
      byId("sign-out").title = `Signed in as ${caller.name}, ${caller.role}`;
      byId("sign-out").onclick = () =>
        attempt("You are still signed in.", () =>
          call("DELETE", "/session").then(() => location.reload()),
        );
      return rigs;
    } catch (error) {
      const cause = error instanceof Error ? error.message : error;
      byId("waiting").hidden = false;
      setText(byId("waiting"), `${cause} Check the service and its log; this page keeps trying.`);
      await new Promise((resolve) => setTimeout(resolve, 1000));
    }
  }
}

/** @returns {Promise<Caller>} */
function signIn() {
  byId("waiting").hidden = true;
  byId("sign-in").hidden = false;
  field("token").focus();
  return new Promise((resolve) => {
    byId("sign-in").onsubmit = async (event) => {
      event.preventDefault();
      try {
        resolve(await call("POST", "/session", { token: field("token").value }));
        field("token").value = "";
      } catch (error) {
        setText(byId("sign-in-problem"), error instanceof Error ? error.message : `${error}`);
      }
    };
  });
}
