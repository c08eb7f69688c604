// Draws the state. Users' text only ever goes into textContent and values.
import { $, make } from "../dom.js";
import {
  distinct, gridsOf, isCapture, isOnTheNight, isThere, nightKey, scheduleOf, trapNamed, trapsAt, tripAmong, usesDate, usesOccasion, whereOf,
} from "./book.js";
import { sexKey } from "./checks.js";
import { unsentEntries } from "./outbox.js";
import { earlierCaptures, isANewDay, nextNight, ownChanges, shown, state, trips, whereIsSet } from "./state.js";
import { densityWanted } from "./sync.js";
import {
  capitalised, cautionInWords, counted, dateInWords, dayInWords, densityInWords, effortInWords, entryInWords, nightInWords, tripInWords, visitInWords, whenInWords,
  whereInWords,
} from "./words.js";

export const NEW_TRIP = "new";
const MOST_TAGS_OFFERED = 300;
const MOST_NOTES = 3;
const fields = $("entry").elements;
const drawn = new WeakMap();

// A list is left alone while it has not changed, since drawing it again would close it, or move it from under a finger.
function fill(element, items, makeOne) {
  const description = JSON.stringify(items);
  if (drawn.get(element) !== description) element.replaceChildren(...items.map(makeOne));
  drawn.set(element, description);
}

function setValue(field, value) {
  if (field.value !== value) field.value = value;
}

function choose(select, options, value) {
  fill(select, options, ([own, text]) => make("option", { value: own }, text));
  setValue(select, value);
}

const offer = (id, values) => fill($(id), distinct(values), (value) => make("option", { value }));
const showField = (name, isShown) => (fields[name].closest("label").hidden = !isShown);
export const titleOf = (id) => state.studies.find((study) => study.id === id)?.title ?? "A study whose address is not known here";

// A value that is none of the usual ones gets a button of its own.
function chooseOne(name, usual, value) {
  const options = usual.some(([own]) => own === value) ? usual : [...usual, [value, name === "effort" ? effortInWords(value) : value]];
  fill($(name), options, ([own, text]) => make("label", {}, make("input", { type: "radio", name, value: own }), make("span", {}, text)));
  for (const radio of $(name).querySelectorAll("input")) radio.checked = radio.value === value;
}

function problemInWords(problem) {
  if (problem?.status === 401) return "The service wants a token, or no longer takes this one. Ask for the study's address.";
  if (problem?.type?.endsWith(":no-such-study")) return "The service has no such study for this address. Open the study's own.";
  return problem?.detail;
}

function drawStatus() {
  const unsent = unsentEntries(state.changes);
  const refused = unsent.filter((entry) => entry.refusal).length;
  const elsewhere = unsent.filter((entry) => entry.study !== state.studyId);
  const problem = state.studyId ? state.problems[state.studyId] : state.address?.problem;
  const parts = [
    problemInWords(problem),
    !state.book && problem && !problem.status && "A study needs a signal the first time that it is opened.",
    unsent.length > refused && `${unsent.length - refused} waiting.`,
    refused && `${refused} refused.`,
    elsewhere.length && `${elsewhere.length} of them in another study.`,
    !unsent.length && "Everything is sent.",
  ];
  $("status").textContent = parts.filter(Boolean).join(" ");
  $("status").className = problem || unsent.length ? "behind" : "";
  $("sign-in").hidden = problem?.status !== 401 && problem?.status !== 404;
  const lines = distinct(elsewhere.map((entry) => entry.study)).map((id) => {
    const own = elsewhere.filter((entry) => entry.study === id);
    const why = problemInWords(state.problems[id]) ?? (own.some((entry) => entry.refusal) ? "Pick that study to correct them." : "");
    return `${titleOf(id)}: ${counted(own.length, "unsent entry", "unsent entries")}. ${why}`;
  });
  fill($("other-studies"), lines, (line) => make("li", {}, line));
  $("to-file").disabled = !unsent.length;
}

function drawStorage() {
  const isOnTheHomeScreen = navigator.standalone || matchMedia("(display-mode: standalone)").matches;
  const isAtRisk = !state.storageIsKept && !isOnTheHomeScreen;
  const warnings = [
    isAtRisk && "This browser may delete unsent entries: Safari does after seven days without a visit, and a private tab when it is closed. " +
      "Send or save them, and add this page to the Home Screen.",
    !navigator.serviceWorker && "This address is not HTTPS, so the page cannot be loaded again with no signal. Keep it open. Your entries stay either way.",
  ];
  $("storage").textContent = warnings.filter(Boolean).join(" ") || "The page and your entries stay on this phone, with or without a signal.";
  $("storage").className = warnings.some(Boolean) ? "question" : "";
}

function tripOptions(chosen) {
  const { book } = state;
  const listed = trips();
  if (chosen && !tripAmong(listed, chosen)) listed.push({ names: chosen, visits: [] });
  const options = listed.map(({ names, visits }) => {
    const [began] = visits.map((visit) => visit.first_date).filter(Boolean).sort();
    const name = tripInWords(book, names) || (usesOccasion(book) ? "first" : "By date");
    return [JSON.stringify(names), began && Object.keys(names).length ? `${name} (${dateInWords(began)})` : name];
  });
  const starting = book.may_write && book.keys_of_a_new_trip.length ? [[NEW_TRIP, "Start a trip…"]] : [];
  const value = chosen ? JSON.stringify(tripAmong(listed, chosen).names) : "";
  return [[...(chosen ? [] : [["", "Pick…"]]), ...options, ...starting], value];
}

function drawWhere() {
  const { book, newTrip } = state;
  const { where } = shown();
  const [options, value] = tripOptions(where.trip);
  choose(fields.trip, options, newTrip ? NEW_TRIP : value);
  showField("trip", options.length > 1);
  const grids = distinct([...gridsOf(book), where.grid]).map((grid) => [grid, grid]);
  choose(fields.grid, where.grid ? grids : [["", "Pick…"], ...grids], where.grid);
  showField("grid", gridsOf(book).length > 0);
  for (const [name, isUsed] of [["occasion", usesOccasion(book)], ["date", usesDate(book)]]) {
    setValue(fields[name], where[name]);
    showField(name, isUsed);
  }
  $("naming").hidden = !newTrip;
  for (const key of ["session", "period"]) {
    setValue(fields[key], newTrip?.[key] ?? "");
    showField(key, book.keys_of_a_new_trip.includes(key));
  }
  $("period-label").textContent = book.keys_of_a_new_trip.length > 1 ? "Its period" : "The new trip's name";
  $("new-day").hidden = !isANewDay() || Boolean(newTrip);
  $("new-day").firstElementChild.textContent = `It is now ${dayInWords(state.today)}. Which night are you entering?`;
  const inFull = (night) => distinct([nightInWords(book, night), usesDate(book) && dayInWords(night.date)]).join(", ");
  $("next-night").textContent = capitalised(inFull(nextNight()));
  $("same-night").textContent = `Still ${inFull(state.form.where)}`;
}

// The study's own way to write a sex, if it has one.
function sexOptions(value) {
  const used = [value, ...[...state.entries, ...state.book.setup.tags].map((entry) => entry.properties.sex)];
  const spelling = (key) => used.find((sex) => sex && sexKey(sex) === key) ?? key;
  return [["", "Sex?"], [spelling("f"), "Female"], [spelling("m"), "Male"]];
}

function hint() {
  const { book } = state;
  const { where, draft } = shown();
  const [typed, [earlier]] = [draft.trap.trim(), earlierCaptures()];
  const trap = typed && trapNamed(book, where, typed);
  const isBeingTyped = document.activeElement === fields.trap;
  const period = scheduleOf(book, where.grid)?.[where.date];
  const parts = [
    trap && trap !== typed && `Trap ${trap}.`,
    typed && !trap && !isBeingTyped && `There is no trap ${typed} here.`,
    earlier && `A recapture: last at ${earlier.properties.trap ?? "no trap"}, ${whenInWords(book, earlier)}.`,
    draft.animal.trim() && !earlier && "A new tag.",
  ];
  return parts.filter(Boolean).join(" ") || (period ? `By the schedule, this night is on trip ${period}.` : "");
}

function drawFields() {
  const { book, entries, question, mistake, form: { correction } } = state;
  const { where, draft } = shown();
  const kind = correction?.kind ?? "capture";
  for (const name of ["trap", "animal", "species", "weight", "remarks"]) setValue(fields[name], draft[name]);
  $("weight-label").textContent = capitalised(book.weight_field);
  chooseOne("sex", sexOptions(draft.sex), draft.sex);
  chooseOne("fate", [["released", "Released"], ["removed", "Removed"], ["dead", "Dead"]], draft.fate);
  chooseOne("effort", kind === "effort" ? [["0.5", "Sprung"], ["0", "Closed"]] : [["", ""]], draft.effort);
  for (const part of document.querySelectorAll(".of-a-capture")) part.hidden = kind !== "capture";
  $("of-a-trap").hidden = kind === "empty";
  $("effort").hidden = kind !== "effort";
  $("entry").className = correction ? "is-correcting" : "";
  $("correcting").hidden = !correction;
  $("correcting").textContent = correction ? `Correcting ${entryInWords(book, { ...correction, properties: correction.before })}` : "";
  $("hint").textContent = mistake ?? hint();
  $("hint").className = mistake ? "mistake" : "";
  $("doubts").hidden = !question;
  $("doubts").firstElementChild.textContent = question?.doubts.join(" ") ?? "";
  $("actions").hidden = Boolean(correction || question);
  $("corrections").hidden = !correction || Boolean(question);
  $("adding").hidden = !book.may_write;
  const captures = [...entries, ...book.setup.tags].filter(isCapture);
  const onTheGrid = captures.filter((entry) => !where.grid || whereOf(book, entry).grid === where.grid);
  offer("traps", trapsAt(book, where));
  offer("tags", distinct(onTheGrid.map((entry) => entry.properties.animal)).slice(0, MOST_TAGS_OFFERED));
  offer("species", captures.map((entry) => entry.properties.species));
}

// What a list shows of an entry. Its buttons name what they do in data-action, for main.js.
function rowOf(entry, { verb, saysWhen } = {}) {
  const { book } = state;
  const { unsent } = entry;
  let [look, note] = [entry.findings.length ? "doubtful" : "stored", entry.findings.join(" ") || (verb ? "Sent." : "")];
  if (unsent?.refusal) [look, note] = ["refused", `${unsent.isNew ? "Not stored" : "Correction not stored"}: ${unsent.refusal.message}`];
  else if (unsent?.isDeleted) [look, note] = ["waiting deleting", "Deleted. That is waiting to be sent."];
  else if (unsent) [look, note] = ["waiting", "Waiting to be sent."];
  const actions = book.may_write && isThere(entry) ? [["correct", "Correct"], ...(verb ? [] : [["delete", "Delete"]])] : [];
  if (!verb && unsent?.refusal && !unsent.isNew) actions.push(["take-back", "Undo"]);
  return {
    collection: entry.collection,
    id: entry.id,
    look,
    text: verb ? `${verb} ${entryInWords(book, entry)}` : entryInWords(book, entry).replace(/^a night/, "A night"),
    note: [saysWhen && `${capitalised(whenInWords(book, entry))}.`, note].filter(Boolean).join(" "),
    actions,
  };
}

function drawRows(id, rows) {
  fill($(id), rows, ({ collection, id: entry, look, text, note, actions }) => {
    const buttons = actions.map(([action, words]) => {
      const button = make("button", { type: "button" }, words);
      button.dataset.action = action;
      return button;
    });
    const item = make("li", { className: look }, make("span", {}, text, make("small", {}, note)), ...buttons);
    Object.assign(item.dataset, { collection, id: entry });
    return item;
  });
}

// Another night can be listed without touching the form.
function drawEntries() {
  const { book, entries, form } = state;
  const nights = new Map(entries.map((entry) => whereOf(book, entry)).map((where) => [nightKey(book, where), where]));
  nights.delete(nightKey(book, form.where));
  const where = nights.get(state.listedNight) ?? form.where;
  const others = [...nights].map(([key, own]) => [key, capitalised(whereInWords(book, own)) + (usesOccasion(book) ? "" : ` ${own.date?.slice(0, 4) ?? ""}`)]);
  const tonight = whereIsSet() ? `This night: ${whereInWords(book, form.where)}` : "This night";
  choose($("nights"), [["", tonight], ...others], nights.has(state.listedNight) ? state.listedNight : "");
  const listed = entries.filter((entry) => isOnTheNight(book, where, entry));
  const caught = listed.filter((entry) => isCapture(entry) && isThere(entry)).length;
  $("count").textContent = `${where === form.where ? "This" : "That"} night's catch: ${caught}`;
  drawRows("catch", listed.map((entry) => rowOf(entry)));

  const refusedTrips = unsentEntries(ownChanges()).filter((entry) => entry.isTrip && entry.refusal);
  const elsewhere = [
    ...refusedTrips.map(({ id, properties, refusal }) => ({
      collection: "trips", id, look: "refused", text: `Trip ${tripInWords(book, properties)}`, note: `Not started: ${refusal.message}`, actions: [["take-back", "Undo"]],
    })),
    ...entries.filter((entry) => entry.unsent && !listed.includes(entry)).map((entry) => rowOf(entry, { saysWhen: true })),
  ];
  $("elsewhere-section").hidden = !elsewhere.length;
  drawRows("elsewhere", elsewhere);
  const last = entries.find((entry) => entry.id === form.last?.id && entry.collection === form.last.collection && isThere(entry));
  drawRows("last", last && !form.correction ? [rowOf(last, { verb: form.last.verb, saysWhen: true })] : []);
}

function densityParagraphs() {
  const { book, density, form: { where, target } } = state;
  const wanted = densityWanted();
  if (!wanted) return [["", "", whereIsSet() ? "This grid has no capture on this trip yet." : "Set the trip, the grid and the night first."]];
  if (density?.asked !== JSON.stringify(wanted)) return [["", "", state.problems[state.studyId] ? "An estimate needs a signal." : "Working it out…"]];
  // Grids between which the animals move are estimated as one.
  const rows = density.rows.filter((row) => !gridsOf(book).length || row.grid.split(" + ").includes(where.grid));
  const paragraphs = rows.filter((row) => row.animals).map((row) => {
    const { figure, about } = densityInWords(row, target);
    const trip = book.setup.schedule ? { period: row.period } : where.trip;
    const visit = visitInWords(book, { trip, grid: gridsOf(book).length ? row.grid : "" });
    const began = !tripInWords(book, trip) && row.start_date && `the trip that began on ${dateInWords(row.start_date)}`;
    return [capitalised([row.group, visit, began].filter(Boolean).join(", ") || book.title), figure, about];
  });
  const time = new Date(density.time).toLocaleString("en-GB", { weekday: "short", hour: "2-digit", minute: "2-digit" });
  const isBehind = density.state !== book.state || ownChanges().length > 0;
  const when = `Worked out on ${time}${isBehind ? ", without the latest entries" : ""}. It holds once the night's traps have all been checked.`;
  const notes = distinct(density.notes.map(cautionInWords)).slice(0, MOST_NOTES);
  return [...(paragraphs.length ? paragraphs : [["", "", "There is no estimate yet."]]), ...[when, ...notes].map((note) => ["", "", note])];
}

function drawDensity() {
  fill($("density"), densityParagraphs(), ([name, figure, about]) =>
    make("p", {}, name && make("b", {}, name), name && make("br"), figure && make("strong", {}, figure), make("small", {}, about)));
  if (document.activeElement !== $("target")) setValue($("target"), String(state.form.target));
}

export function draw() {
  const studies = state.studies.map(({ id, title }) => [id, title]);
  const isListed = studies.some(([id]) => id === state.studyId);
  choose($("studies"), isListed ? studies : [["", studies.length ? "Pick a study…" : "No study is open"], ...studies], isListed ? state.studyId : "");
  drawStatus();
  drawStorage();
  $("work").hidden = !state.form;
  if (!state.form) return;
  drawWhere();
  drawFields();
  drawEntries();
  drawDensity();
}
