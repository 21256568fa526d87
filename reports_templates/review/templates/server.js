// Talks to the server, which works out every figure and draws every part of the page.
"use strict";
const byId = (id) => document.getElementById(id);
const token = new URLSearchParams(location.search).get("token");
const state = { scope: JSON.parse(sessionStorage.getItem("scope") || "{}"), revision: -1, busy: false, parts: {}, heldBack: {} };
const FROZEN = ["changes", "signing"]; // what an open dialog lists does not change under its reader
// Each window undoes only its own edits. A reload keeps the name; a duplicated tab, which copies it, does not.
const isReload = performance.getEntriesByType("navigation")[0]?.type === "reload";
const windowName = (isReload && sessionStorage.getItem("window")) || crypto.getRandomValues(new Uint32Array(2)).join("-");
sessionStorage.setItem("window", windowName);
let queue = Promise.resolve();
let waitingRequests = 0;
let messageTimer;

function tell(text, refused) {
  clearTimeout(messageTimer);
  Object.assign(byId("message"), { textContent: text || "", className: refused ? "refused" : "" });
  if (text) messageTimer = setTimeout(() => tell(""), (refused ? 7000 : 3000) + 40 * text.length);
}

// Requests go one at a time and in order, so that quick clicks are all kept. Each is for the part of the
// book that was on the page when it was made.
function post(path, body = {}) {
  const asked = JSON.stringify({ scope: state.scope, revision: state.revision, window: windowName, ...body });
  document.body.setAttribute("aria-busy", ++waitingRequests > 0);
  queue = queue.then(async () => {
    let answer;
    try {
      const headers = { "Content-Type": "application/json", "X-Token": token };
      const response = await fetch(path, { method: "POST", headers, body: asked });
      answer = response.ok ? await response.json() : { refused: true, message: await failure(response) };
    } catch {
      answer = { refused: true, message: "rssm review is not running. Start it again; what you saved is kept." };
    }
    --waitingRequests;
    if (answer.scope && !waitingRequests) {
      state.scope = answer.scope;
      sessionStorage.setItem("scope", JSON.stringify(state.scope));
    }
    if (answer.scope) Object.assign(state, { revision: answer.revision, busy: answer.busy });
    show(answer.parts || {}, answer.scope);
    if (answer.question) ask(answer.question, asked);
    else if (answer.message || path !== "view") tell(answer.message, answer.refused);
    document.body.setAttribute("aria-busy", waitingRequests > 0);
    return answer;
  });
  return queue;
}

async function failure(response) {
  return response.status === 403 ? response.text() : "That failed. The terminal shows the cause.";
}

function show(parts, scope) {
  const focused = document.activeElement.id;
  for (const [id, html] of Object.entries(parts)) {
    if (id === "sheet") showSheet(html, scope);
    else if (FROZEN.includes(id) && byId(id).closest("dialog").open) state.heldBack[id] = html;
    else fill(id, html);
  }
  if (focused && document.activeElement === document.body) {
    const again = byId(focused);
    (again && !again.disabled ? again : currentCell())?.focus({ preventScroll: true });
  }
}

function fill(id, html) {
  delete state.heldBack[id];
  if (state.parts[id] !== html) byId(id).innerHTML = state.parts[id] = html;
}

function catchUp(dialog) {
  for (const [id, html] of Object.entries(state.heldBack)) fill(id, html);
  dialog.dataset.revision = state.revision;
}

// An unlikely figure is sent again, for the same cell, if the user says that it is meant.
function ask(question, asked) {
  const { scope, edit } = JSON.parse(asked);
  state.doubted = { scope, edit: { ...edit, sure: true } };
  byId("question").textContent = question;
  stopTyping(false);
  openDialog("question");
}

const edit = (change) => post("edit", { edit: change });

function look(key, value) {
  state.scope = { ...state.scope, [key]: value, ...(key === "line" && { segment: -1 }) };
  post("view", { revision: -1 });
}

function openDialog(name) {
  const dialog = byId(`${name}-dialog`);
  dialog.querySelector(".refusal")?.replaceChildren();
  if (dialog.open) return;
  catchUp(dialog);
  dialog.showModal();
}

async function poll() {
  if (!waitingRequests && !document.hidden) await post("view");
  state.polledAt = Date.now();
}

document.addEventListener("click", async ({ target }) => {
  const button = target.closest("button");
  if (!button) return;
  const asks = button.dataset;
  if ("sure" in asks) post("edit", state.doubted);
  if (asks.edit) edit({ action: asks.edit, name: button.value });
  else if (asks.scope) look(asks.scope, button.value);
  else if (asks.open) queue.then(() => openDialog(asks.open));
  else if ("close" in asks) button.closest("dialog").close();
  else if ("report" in asks) window.open(`report?token=${token}`, "_blank", "noopener");
  else if ("rerun" in asks && !(await post("rerun")).refused) openDialog("run");
});

document.addEventListener("change", ({ target }) => {
  if (target.dataset.scope) look(target.dataset.scope, target.value);
});

// A dialog saves or signs what was on the page when it opened.
document.addEventListener("submit", async (event) => {
  event.preventDefault();
  const form = event.target;
  const dialog = form.closest("dialog");
  if (form.inert) return;
  const fields = Object.fromEntries(new FormData(form));
  form.inert = true;
  const answer = await post(form.dataset.post, { ...fields, revision: Number(dialog.dataset.revision) });
  form.inert = false;
  if (answer.refused) {
    tell("");
    form.querySelector(".refusal").textContent = answer.message;
    catchUp(dialog);
    form.elements.reason.focus();
  } else {
    form.elements.reason.value = "";
    dialog.close();
  }
});

document.addEventListener("close", () => {
  if (document.activeElement === document.body || document.activeElement.closest("dialog")) {
    currentCell()?.focus({ preventScroll: true });
  }
}, true);

document.addEventListener("keydown", (event) => {
  if (!(event.ctrlKey || event.metaKey)) return;
  const key = event.key.toLowerCase();
  if (key === "enter") event.target.closest("form")?.requestSubmit();
  if (event.target.matches("input, textarea") || document.querySelector("dialog[open]")) return;
  if (key === "z" || key === "y") edit({ action: key === "y" || event.shiftKey ? "redo" : "undo" });
  else if (key === "s") queue.then(() => byId("save").click());
  else return;
  event.preventDefault();
});

setInterval(() => {
  if (state.busy || !(Date.now() - state.polledAt < 2000)) poll();
}, 250);
post("view");
