// The page for the field. This file only connects the browser's events to the state, which view.js then draws.
import { $, make } from "../dom.js";
import { asFile, loadFile, unsentEntries } from "./outbox.js";
import {
  answerNewDay, beginCorrection, cancelCorrection, deleteEntry, enter, localDate, openStudy, ownChanges, refresh, saveForm, setField, startTrip, state,
  takeBack,
} from "./state.js";
import { PREFIX, adoptEarlierStudies, knownStudy, recall } from "./storage.js";
import { catchUp } from "./sync.js";
import { NEW_TRIP, draw, titleOf } from "./view.js";
import { counted, entryInWords } from "./words.js";

const LOOK_EVERY_MS = 10000;
const DOUBLE_TAP_MS = 500;
const fields = $("entry").elements;
const ENTER_LEADS_TO = { trap: "animal", animal: "species", species: "weight", weight: "remarks" };
let lastTapAt = -Infinity;

function done({ sends = true } = {}) {
  saveForm();
  draw();
  if (sends) catchUp(draw);
}

// The second tap of a double tap would land on whatever the first has brought under the finger.
function onTap(element, action) {
  element.addEventListener("click", (event) => {
    if (!event.target.closest("button") || event.timeStamp - lastTapAt < DOUBLE_TAP_MS) return;
    lastTapAt = event.timeStamp;
    const afterwards = action(event);
    done();
    if (typeof afterwards === "function") afterwards();
  });
}

function reveal(element) {
  element.scrollIntoView({ block: "nearest" });
}

function tapped(kind, overrulesDoubts) {
  if (!enter(kind, overrulesDoubts)) return () => reveal([$("new-day"), $("doubts"), $("hint")].find((part) => !part.hidden));
  return () => {
    fields.trap.focus();
    reveal($("last"));
  };
}

for (const [id, kind] of Object.entries({ add: "capture", save: "capture", sprung: "sprung", closed: "closed", empty: "empty" })) {
  onTap($(id), () => tapped(kind, false));
}
onTap($("anyway"), () => state.question && tapped(state.question.kind, true));
onTap($("go-back"), () => void (state.question = null));
onTap($("cancel"), cancelCorrection);
onTap($("next-night"), () => answerNewDay(true));
onTap($("same-night"), () => answerNewDay(false));
onTap($("start-trip"), startTrip);
onTap($("no-trip"), () => void Object.assign(state, { newTrip: null, mistake: null }));

function onRow(event) {
  const [{ action }, { collection, id }] = [event.target.dataset, event.target.closest("li").dataset];
  const isIt = (one) => one.collection === collection && one.id === id;
  const [entry, unsent] = [state.entries.find(isIt), unsentEntries(ownChanges()).find(isIt)];
  if (action === "take-back" && unsent) takeBack(unsent);
  if (action === "delete" && entry && confirm(`Delete ${entryInWords(state.book, entry)}?`)) deleteEntry(entry);
  if (action !== "correct" || !entry) return null;
  if (state.form.correction && !confirm("Leave the correction that you began unsaved?")) return null;
  beginCorrection(entry);
  return () => $("entry").scrollIntoView();
}

for (const id of ["last", "catch", "elsewhere"]) onTap($(id), onRow);

function onInput({ target: { name, value } }) {
  if (!name) return;
  lastTapAt = -Infinity;
  if (name === "trip") state.newTrip = value === NEW_TRIP ? state.newTrip ?? { session: "", period: "" } : null;
  if (name !== "trip" || value !== NEW_TRIP) setField(name, name === "trip" ? JSON.parse(value || "null") : value);
  done({ sends: ["trip", "grid", "date", "occasion"].includes(name) });
  if (name === "trip" && state.newTrip) fields[state.book.keys_of_a_new_trip[0]].focus();
}

$("entry").addEventListener("input", onInput);
fields.animal.addEventListener("focus", draw); // The trap can now be said to be unknown.
$("entry").addEventListener("submit", (event) => event.preventDefault());

// Enter never stores anything: a tag reader sends it, and so does a phone's "next" key.
$("entry").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.target.tagName !== "INPUT" || event.isComposing) return;
  event.preventDefault();
  const next = fields[ENTER_LEADS_TO[event.target.name]];
  if (next?.offsetParent) next.focus();
  else event.target.blur();
});

$("nights").addEventListener("change", () => {
  state.listedNight = $("nights").value;
  draw();
});

$("target").addEventListener("change", () => {
  if ($("target").reportValidity()) state.form.target = Number($("target").value);
  done();
});

$("to-file").addEventListener("click", () => {
  const file = new Blob([asFile(state.changes, titleOf)], { type: "application/geo+json" });
  make("a", { href: URL.createObjectURL(file), download: `unsent-${localDate()}.geojson` }).click();
});

$("from-file").addEventListener("click", () => $("file").click());
$("file").addEventListener("change", async () => {
  const [file] = $("file").files;
  if (!file) return;
  try {
    alert(`Loaded ${counted(loadFile(await file.text()), "entry", "entries")}. Any that the service has already are not stored twice.`);
  } catch (error) {
    alert(error.message);
  }
  $("file").value = "";
  refresh();
  done();
});

// An address ends in #TOKEN, #TOKEN/STUDY or #/STUDY. It keeps its token, which a page on the Home Screen must start with.
// One that was never opened here shows no study until the service says which it is.
function openAddress(hash) {
  const [token, id] = hash.replace(/^#/, "").split(/\/(?=\w{32}$)/);
  const known = token ? id ?? recall(`address ${token}`) : id ?? recall("study");
  const isKnown = known && knownStudy(known);
  state.address = token || !isKnown ? { token, id: token ? known : id } : null;
  openStudy(isKnown ? known : null);
  if (!token && isKnown) history.replaceState(null, "", `#/${known}`);
  done();
}

function goTo(hash) {
  history.replaceState(null, "", hash);
  openAddress(hash);
}

$("studies").addEventListener("change", () => $("studies").value && goTo(`#/${$("studies").value}`));

$("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const typed = $("token").value.trim();
  $("token").value = "";
  if (/^https?:.*#/.test(typed)) return goTo(typed.slice(typed.indexOf("#")));
  state.address = { token: typed }; // It may be the server's own, which is kept out of the address.
  done();
});

function look() {
  if (document.hidden) return;
  state.today = localDate();
  draw();
  catchUp(draw);
}

addEventListener("hashchange", () => openAddress(location.hash));
addEventListener("online", look);
addEventListener("storage", ({ key }) => {
  if (key?.startsWith(`${PREFIX}form `)) return;
  refresh();
  draw();
});
document.addEventListener("visibilitychange", look);
setInterval(look, LOOK_EVERY_MS);

navigator.serviceWorker?.register("offline.js").then(() => navigator.serviceWorker.controller?.postMessage("loaded"), () => null);
navigator.storage?.persist?.().then((isKept) => {
  state.storageIsKept = isKept;
  draw();
});
adoptEarlierStudies();
openAddress(location.hash);
