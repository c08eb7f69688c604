// The page's one state, and all that the user can do to it. The screen is drawn from this alone.
//
// `state.form` is what the user has set. Only the functions below that stand for a tap or a keystroke change it: no
// answer from the service does, nor the clock, nor a reload. What is stored is made from it at the moment of the tap.
import { newId } from "../dom.js";
import { entriesOf, gridsOf, isThere, propertiesAt, trapNamed, tripAmong, tripKey, tripsOf, usesDate, usesOccasion, whereOf } from "./book.js";
import { capturesOfTag, check, mistakeInWhere, traitOf } from "./checks.js";
import { allChanges, drop, record, setRefusal, unsentEntries, withoutEmpties } from "./outbox.js";
import { knownStudies, recall, remember } from "./storage.js";

const WHERE = ["grid", "date", "occasion"];
const TRAITS = ["species", "sex"];
const USUAL_TARGET_CV = 15;
const NO_ROOM = "This browser cannot keep the entry. Write it on paper.";

export const state = {
  studies: [], // Those that this browser has opened.
  studyId: null,
  address: null, // { token, id, problem }, while the service has yet to say which study an address is of.
  book: null,
  changes: [], // Of every study.
  entries: [], // Of this study, with its changes.
  form: null,
  today: "",
  question: null, // { kind, doubts }, while the user is asked whether to keep an entry.
  mistake: null,
  newTrip: null, // { session, period }, while one is being named.
  listedNight: "", // The key of another night than the form's.
  problems: {}, // By study: why the service cannot be reached, or will not answer.
  density: null,
  storageIsKept: false,
};

export const localDate = () => new Date(Date.now() - 60000 * new Date().getTimezoneOffset()).toISOString().slice(0, 10);
export const ownChanges = () => state.changes.filter((change) => change.study === state.studyId);
export const trips = () => tripsOf(state.book, unsentEntries(ownChanges()));
const blankDraft = (species = "") => ({ trap: "", animal: "", species, sex: "", fate: "released", weight: "", remarks: "", effort: "" });

// A study's first form. A trip or a grid is chosen for the user only if there is no other.
function firstForm(book) {
  const [grids, [trip, ...others]] = [gridsOf(book), trips()];
  const isTheOnlyTrip = !others.length && !Object.keys(trip.names).length;
  return {
    where: { trip: isTheOnlyTrip ? {} : null, grid: grids.length === 1 ? grids[0] : "", date: state.today, occasion: "" },
    settledOn: state.today, // When the user last said which night it is.
    draft: blankDraft(),
    typed: [], // The traits that the user set for this animal, which its tag must not overwrite.
    usualSpecies: "",
    correction: null, // { collection, id, before, where, draft }. It leaves the rest of the form as it is.
    last: null, // { collection, id, verb }
    target: USUAL_TARGET_CV,
  };
}

// Take in what the storage holds, which the service or another tab may have changed. `book` is one that had no room there.
export function refresh(book = null) {
  state.studies = knownStudies().sort((one, other) => one.title.localeCompare(other.title));
  state.changes = allChanges();
  state.today = localDate();
  state.book = state.studyId && (book ?? recall(`book ${state.studyId}`) ?? state.book);
  state.entries = state.book ? entriesOf(state.book, ownChanges()) : [];
  if (state.book && !state.form) state.form = recall(`form ${state.studyId}`) ?? firstForm(state.book);
}

export function openStudy(id) {
  if (id !== state.studyId) {
    Object.assign(state, { studyId: id, book: null, form: null, question: null, mistake: null, newTrip: null, listedNight: "" });
    state.density = id && recall(`density ${id}`);
  }
  if (id) remember("study", id);
  refresh();
}

export const saveForm = () => state.form && remember(`form ${state.studyId}`, state.form);

// The fields that are on the screen.
export const shown = () => state.form.correction ?? state.form;

// A check may run past midnight, so only the user can say whether a new day is a new night.
export function isANewDay() {
  const { book, today, form: { where, settledOn, correction } } = state;
  const isSet = usesOccasion(book) ? where.occasion.trim() !== "" : where.date !== today;
  return !correction && settledOn !== today && isSet;
}

export const nextNight = () => {
  const { where } = state.form;
  return { ...where, date: state.today, occasion: where.occasion && String(Number(where.occasion) + 1) };
};

export function answerNewDay(isANewNight) {
  if (isANewNight) state.form.where = nextNight();
  state.form.settledOn = state.today;
  state.mistake = null;
}

const others = () => state.entries.filter((entry) => entry.id !== state.form.correction?.id);
export const earlierCaptures = () => capturesOfTag(state.book, others(), shown().where, shown().draft.animal.trim().normalize());

function fillInTraits() {
  const { draft, typed, usualSpecies } = state.form;
  for (const trait of TRAITS.filter((name) => !typed.includes(name))) {
    draft[trait] = traitOf(earlierCaptures(), trait) || (trait === "species" ? usualSpecies : "");
  }
}

export function setField(name, value) {
  const { form } = state;
  Object.assign(state, { question: null, mistake: null, today: localDate() });
  if (name === "session" || name === "period") state.newTrip[name] = value;
  else if (name === "trip" || WHERE.includes(name)) shown().where[name] = value;
  else shown().draft[name] = value;
  if (form.correction) return;
  // Where a night has both a number and a date, a new number with an old date does not say which night it is.
  const isDateBehind = usesDate(state.book) && form.where.date !== state.today;
  if (usesOccasion(state.book) ? name === "occasion" && !isDateBehind : name === "date") form.settledOn = state.today;
  if (TRAITS.includes(name) && !form.typed.includes(name)) form.typed.push(name);
  if (name === "animal" || name === "grid") fillInTraits();
}

export function startTrip() {
  const keys = state.book.keys_of_a_new_trip;
  const names = Object.fromEntries(keys.map((key) => [key, state.newTrip[key].trim().normalize()]));
  if (!keys.every((key) => names[key])) return void (state.mistake = "Give the trip a name.");
  const known = tripAmong(trips(), names);
  if (!known && !record({ study: state.studyId, collection: "trips", entry: newId(), action: "trip", properties: names })) {
    return void (state.mistake = NO_ROOM);
  }
  shown().where.trip = known?.names ?? names;
  if (!state.form.correction && !known) {
    Object.assign(state.form.where, { occasion: "1" }, state.form.settledOn !== state.today && { date: state.today });
    state.form.settledOn = state.today;
  }
  Object.assign(state, { newTrip: null, mistake: null });
  refresh();
}

// The kinds of entry, each with its collection and what it takes from the form.
function propertiesOf(kind, { where, draft }) {
  const { book } = state;
  const trap = trapNamed(book, where, draft.trap.trim()) ?? draft.trap.trim();
  const [animal, species, remarks] = [draft.animal, draft.species, draft.remarks].map((text) => text.trim());
  const weight = draft.weight.trim().replace(",", ".");
  const own = {
    capture: { trap, animal: animal.normalize(), species, sex: draft.sex, fate: draft.fate, [book.weight_field]: weight, remarks },
    effort: { trap, effort: Number(draft.effort) },
    sprung: { trap, effort: 0.5, remarks },
    closed: { trap, effort: 0, remarks },
    empty: { effort: 1 },
  };
  return withoutEmpties({ ...propertiesAt(book, where), ...own[kind] });
}

export const kindOf = ({ collection, properties }) => (collection === "captures" ? "capture" : properties.trap ? "effort" : "empty");

function correctionOf(entry) {
  const { trap, animal, species, sex, fate, remarks, effort } = entry.properties;
  const given = withoutEmpties({ trap, animal, species, sex, fate, remarks, effort, weight: entry.properties[state.book.weight_field] });
  const draft = { ...blankDraft(), ...Object.fromEntries(Object.entries(given).map(([name, value]) => [name, String(value)])) };
  return { where: whereOf(state.book, entry), draft };
}

export function beginCorrection(entry) {
  const [fields, kind] = [correctionOf(entry), kindOf(entry)];
  const { trap, session, period, occasion } = entry.properties;
  const unchanged = { ...propertiesOf(kind, fields), trap, session, period, occasion };
  state.form.correction = { collection: entry.collection, id: entry.id, kind, before: entry.properties, unchanged, ...fields };
  Object.assign(state, { question: null, mistake: null, newTrip: null });
}

export function cancelCorrection() {
  state.form.correction = null;
  Object.assign(state, { question: null, mistake: null, newTrip: null });
}

// Only what the user changed is sent, so that another phone's correction of another field stands.
function keepCorrection(properties) {
  const { collection, id, before, unchanged } = state.form.correction;
  const names = Object.keys({ ...unchanged, ...properties }).filter((name) => properties[name] !== unchanged[name]);
  const patch = Object.fromEntries(names.map((name) => [name, properties[name] ?? null]));
  const entry = state.entries.find((one) => one.collection === collection && one.id === id);
  const parts = { study: state.studyId, collection };
  if (!entry || !isThere(entry) || entry.unsent?.refusal?.isGone) { // It was deleted meanwhile, and the user wants it.
    const added = record({ ...parts, entry: newId(), action: "add", properties: withoutEmpties({ ...before, ...patch }) });
    if (added && entry?.unsent?.refusal) drop(entry.unsent.changes);
    return added?.entry;
  }
  if (names.length) return record({ ...parts, entry: id, action: "change", properties: patch, before })?.entry;
  if (entry.unsent) setRefusal(entry.unsent.last, undefined); // It is tried again.
  return id;
}

function clearDraft(kind) {
  const { form } = state;
  if (kind === "capture") form.usualSpecies = form.typed.includes("species") ? form.draft.species.trim() : form.usualSpecies;
  if (kind !== "empty") Object.assign(form, { draft: blankDraft(form.usualSpecies), typed: [] });
}

// A tap on Add, Sprung, Closed, No catch or Save. Returns whether the entry was kept.
export function enter(wanted, overrulesDoubts = false) {
  const { book, form } = state;
  const [kind, { where, draft }] = [form.correction?.kind ?? wanted, shown()];
  const [collection, properties] = [kind === "capture" ? "captures" : "effort", propertiesOf(kind, shown())];
  refresh();
  const { mistake, doubts } = check({
    book, where, collection, properties, entries: others(), today: state.today,
    mayLackATrap: kind === "empty" || (form.correction && !form.correction.before.trap),
    weightIsTyped: properties[book.weight_field] !== form.correction?.unchanged[book.weight_field],
  });
  if (["sprung", "closed"].includes(kind) && draft.animal.trim()) doubts.push(`Tag ${draft.animal.trim()} is typed, and would not be kept.`);
  state.mistake = state.newTrip ? "Start the new trip first, or cancel it." : isANewDay() ? "First say which night this is." : mistake;
  state.question = !state.mistake && doubts.length && !overrulesDoubts ? { kind, doubts } : null;
  if (state.mistake || state.question) return false;
  const id = form.correction ? keepCorrection(properties) : record({ study: state.studyId, collection, entry: newId(), action: "add", properties })?.entry;
  if (!id) return !(state.mistake = NO_ROOM);
  form.last = { collection, id, verb: form.correction ? "Corrected" : "Added" };
  if (form.correction) form.correction = null;
  else clearDraft(kind);
  refresh();
  return true;
}

export function deleteEntry(entry) {
  const parts = { study: state.studyId, collection: entry.collection, entry: entry.id };
  if (!record({ ...parts, action: "delete", properties: {}, before: entry.properties })) state.mistake = "This browser has no room to note that.";
  if (state.form.correction?.id === entry.id) cancelCorrection();
  refresh();
}

// For a trip, or a correction, that the service refused.
export function takeBack(unsent) {
  drop(unsent.changes);
  if (unsent.isTrip && tripKey(state.form.where.trip) === tripKey(unsent.properties)) state.form.where.trip = null;
  refresh();
}

export const whereIsSet = () => !mistakeInWhere(state.book, state.form.where);
