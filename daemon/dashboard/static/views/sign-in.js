import { command, say, tokens } from "../api.js";
import { byId } from "../dom.js";

const WRONG_TOKEN = "That token is wrong. Copy the contents of the file 'token' in this daemon's data folder.";

/** Each daemon has a token of its own. The overview, which has no `daemon`, changes nothing and needs none. */
export function drawSignIn(daemon) {
  const isSignedIn = Boolean(tokens.get(daemon));
  byId("signing-in").hidden = daemon === undefined || isSignedIn;
  byId("sign-out").hidden = !isSignedIn;
  const keep = (token) => {
    tokens.set(daemon, token);
    byId("signing-in").reset();
    drawSignIn(daemon);
  };
  byId("sign-out").onclick = () => keep("");
  byId("signing-in").onsubmit = async (event) => {
    event.preventDefault();
    const token = byId("token").value.trim();
    const reply = await command(daemon, { op: "check-token", token });
    if (!reply.ok) return say(reply.error.includes("needs the token") ? WRONG_TOKEN : reply.error, "failed");
    keep(token);
    say("Signed in until this tab is closed.");
  };
}
