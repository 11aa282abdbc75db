// All talk with the server, and what the operator is told about it.

import { button, byId, element } from "./dom.js";
import { href } from "./route.js";

const STATUS_TIMEOUT_MS = 5000;
const HISTORY_TIMEOUT_MS = 30_000;
const SAID_MS = 6000;
const NO_ANSWER = "The dashboard's server does not answer.";

/** The token lasts as long as the tab: it survives a reload, but is not left behind on a shared PC. */
export const tokens = {
  get: (daemon) => sessionStorage.getItem(`token-${daemon}`) ?? "",
  set: (daemon, token) => sessionStorage.setItem(`token-${daemon}`, token),
};

let saidTimer = null;

/** Good news goes away by itself. A `warning` or what `failed` stays until it is closed. */
export function say(text, kind = "done") {
  const close = () => byId("said").replaceChildren();
  byId("said").replaceChildren(element("p", { className: kind }, text, button("×", close, { ariaLabel: "Close the message" })));
  clearTimeout(saidTimer);
  if (kind === "done") saidTimer = setTimeout(close, SAID_MS);
}

const replyOf = (response) => response.json().catch(() => ({ ok: false, error: `The server refused: ${response.statusText}.` }));

export async function get(url, timeoutMs = STATUS_TIMEOUT_MS) {
  return replyOf(await fetch(url, { signal: AbortSignal.timeout(timeoutMs) }));
}

const post = (url, options) => fetch(url, { method: "POST", ...options }).then(replyOf, () => ({ ok: false, error: NO_ANSWER }));

export function command(daemon, body) {
  return post(`api/${daemon}/change`, { headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
}

/** One vessel's routes. `onChange` is called when the page should be drawn again. */
export class VesselApi {
  constructor({ daemon, name, stream }, onChange) {
    Object.assign(this, { daemon, name, stream, onChange });
  }

  url(path, query = {}) {
    const search = href({ stream: this.stream, ...query }, new URLSearchParams()).slice(1);
    return `api/${this.daemon}/${encodeURIComponent(this.name)}${path}?${search}`;
  }

  /** Send a command, tell the operator how it went, and return whether it worked. */
  change(op, fields, done) {
    return this.#send(done, (token) => command(this.daemon, { op, instrument: this.name, token, ...fields }));
  }

  upload(file, done) {
    return this.#send(done, (token) => {
      const body = new FormData();
      body.set("token", token);
      if (this.stream !== null) body.set("stream", this.stream);
      body.set("file", file);
      return post(this.url("/values"), { body });
    });
  }

  async #send(done, request) {
    const token = tokens.get(this.daemon);
    if (!token) {
      say("A change needs the token. Sign in with the contents of the file 'token' in the data folder.", "failed");
      byId("token").focus();
      return false;
    }
    const reply = await request(token);
    if (reply.ok) {
      const notes = reply.notes ?? [];
      say([typeof done === "function" ? done(reply) : done, ...notes].join(" "), notes.length ? "warning" : "done");
    } else {
      say(reply.error, "failed");
    }
    this.onChange();
    return reply.ok;
  }

  /** A link that fetches its file first, because a plain one would hide the reason for a refusal. */
  downloadLink(text, what, query) {
    const url = this.url(`/download/${what}`, query);
    const onclick = (event) => {
      event.preventDefault();
      say("Preparing the file…", "working");
      download(url).catch(() => say(NO_ANSWER, "failed"));
    };
    return element("a", { href: url, onclick }, text);
  }
}

async function download(url) {
  const response = await fetch(url);
  if (!response.ok) return say((await replyOf(response)).error, "failed");
  const header = response.headers.get("Content-Disposition") ?? "";
  const encoded = header.match(/filename\*=UTF-8''([^;]+)/)?.[1];
  const name = encoded ? decodeURIComponent(encoded) : (header.match(/filename="?([^";]+)/)?.[1] ?? "ionnose");
  const link = element("a", { href: URL.createObjectURL(await response.blob()), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), SAID_MS);
  say(`Downloaded ${name}.`);
}

const RETRY_MS = 2000;

/** Keeps the latest answer to a question that changes, with one request under way at most, so that a slow server is not swamped. */
export class Feed {
  reply = null;
  #error = null;
  #key = null;
  #isLoading = false;
  #retryAt = Infinity;

  constructor(onReply) {
    this.onReply = onReply;
  }

  /** What a viewer must know about the answer, if anything. */
  get caveat() {
    return this.#error ?? (this.reply?.pending ? "Older scans are still being indexed, so some are missing here." : "");
  }

  /** Ask, unless `url` was already answered at this `version`. Returns the answer that is at hand. */
  want(url, version = null) {
    const key = JSON.stringify([url, version]);
    if (!this.#isLoading && (key !== this.#key || performance.now() > this.#retryAt)) this.#load(url, key);
    return this.reply;
  }

  async #load(url, key) {
    this.#key = key;
    this.#isLoading = true;
    const reply = await get(url, HISTORY_TIMEOUT_MS).catch(() => ({ ok: false, error: NO_ANSWER }));
    this.reply = reply.ok ? reply : null;
    this.#error = reply.ok ? null : reply.error;
    this.#retryAt = reply.ok && !reply.pending ? Infinity : performance.now() + RETRY_MS;
    this.#isLoading = false;
    this.onReply();
  }
}
