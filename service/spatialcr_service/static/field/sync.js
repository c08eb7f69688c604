// Talking to the service: sending the outbox, and fetching what others have entered. It never touches the form.
import { hasNamedTrips, isCapture, isOnTheTrip, isThere, nightKey, scheduleOf, tripAmong, updated, usesOccasion, withEntries } from "./book.js";
import { allChanges, drop, setRefusal, unsentEntries, withoutEmpties } from "./outbox.js";
import { openStudy, ownChanges, refresh, state, whereIsSet } from "./state.js";
import { knowStudy, knownStudy, recall, remember } from "./storage.js";

const USUAL_WAIT_S = 20;
const WAIT_FOR_AN_ESTIMATE_S = 300;
const BETWEEN_ESTIMATES_MS = 15000;
const OF_THE_ENTRY = [400, 409, 413, 422]; // Any other failure is of the connection, the token or the service.
const NO_CONNECTION = { detail: "No connection." };

// It throws the service's problem. A sign-in page that answers in its place, with 200, is no connection.
async function call(token, path, { json, key, method = "GET", seconds = USUAL_WAIT_S } = {}) {
  const headers = withoutEmpties({ Authorization: token && `Bearer ${token}`, "Content-Type": json && "application/json", "Idempotency-Key": key });
  const patience = new AbortController();
  const timer = setTimeout(() => patience.abort(), 1000 * seconds);
  let [response, document] = [null, null];
  try {
    response = await fetch(`../${path}`, { method, headers, body: json && JSON.stringify(json), cache: "no-store", redirect: "error", signal: patience.signal });
    document = response.status === 204 ? {} : await response.json();
  } catch {
    throw NO_CONNECTION;
  } finally {
    clearTimeout(timer);
  }
  if (response.ok && document) return document;
  throw document?.status === response.status && document.type ? document : NO_CONNECTION;
}

// A study whose own address was never opened here may still be within the reach of the open study's token.
const tokenOf = (id) => (knownStudy(id) ?? knownStudy(state.studyId))?.token ?? "";
const bookOf = (id) => recall(`book ${id}`) ?? (id === state.studyId ? state.book : null);

function keepBook(id, book) {
  const hasRoom = remember(`book ${id}`, book);
  if (!hasRoom) remember(`book ${id}`, null);
  refresh(id === state.studyId ? book : null);
}

function entryOf(collection, feature) {
  const { findings, ...properties } = withoutEmpties(feature.properties);
  return { collection, id: feature.id, version: feature.version, grid: properties.grid, properties, findings: findings ? [findings] : [] };
}

const unless = (isHarmless) => (problem) => {
  if (!isHarmless(problem)) throw problem;
  return null;
};
const isGone = (problem) => problem.status === 404 && problem.type.endsWith(":not-found");

// Returns the feature as the service then has it, or null if it has none.
//
// An earlier attempt may have been stored with no answer arriving, or may even still be on its way. So a new entry is
// always posted, which does nothing the second time, before it is corrected or deleted.
async function send(entry) {
  const token = tokenOf(entry.study);
  const items = `collections/${entry.study}.${entry.collection}/items`;
  const item = `${items}/${encodeURIComponent(entry.id)}`;
  const isCorrected = Object.keys(entry.patch).length > 0;
  let stored = null;
  if (entry.isNew) {
    const json = { type: "Feature", id: entry.id, geometry: null, properties: entry.properties };
    const isHarmless = ({ status }) => (entry.isDeleted ? OF_THE_ENTRY.includes(status) : isCorrected && status === 409);
    stored = await call(token, items, { method: "POST", json }).catch(unless(isHarmless));
    if (stored && stored.id !== entry.id && stored.type !== "FeatureCollection") throw NO_CONNECTION;
  }
  if (entry.isDeleted) return call(token, item, { method: "DELETE" }).then(() => null, unless(isGone));
  if (isCorrected) {
    stored = await call(token, item, { method: "PATCH", json: { properties: entry.patch }, key: entry.last.id });
    if (stored.id !== entry.id) throw NO_CONNECTION;
  }
  return stored?.id ? stored : null;
}

// The book gets the entry before the outbox lets go of it, so that it is never in neither.
async function deliver(entry) {
  if (entry.isTrip) {
    const names = await call(tokenOf(entry.study), `studies/${entry.study}/trips`, { method: "POST", json: entry.properties });
    if (!names.period && !names.session) throw NO_CONNECTION;
    const book = bookOf(entry.study);
    if (book && !tripAmong(book.trips, names)) keepBook(entry.study, { ...book, trips: [{ names, visits: [] }, ...book.trips] });
  } else {
    const feature = await send(entry);
    const stored = feature ? entryOf(entry.collection, feature) : { collection: entry.collection, id: entry.id, version: Infinity };
    const book = bookOf(entry.study);
    if (book) keepBook(entry.study, withEntries(book, [stored]));
  }
  drop(entry.changes);
}

// A refused entry is tried again once the study has changed, since that may have removed the cause.
async function sendAll(id, draw) {
  const tried = new Set();
  const isDue = ({ last, refusal }) => !tried.has(last.id) && (!refusal || (!refusal.isGone && refusal.state !== bookOf(id)?.state));
  for (;;) {
    const entry = unsentEntries(allChanges().filter((change) => change.study === id)).find(isDue);
    if (!entry) return;
    tried.add(entry.last.id);
    try {
      await deliver(entry);
    } catch (problem) {
      if (!OF_THE_ENTRY.includes(problem.status) && !isGone(problem)) throw problem;
      const message = isGone(problem) ? "someone else has deleted it. Correct and save it to keep it." : problem.findings?.[0]?.message ?? problem.detail;
      setRefusal(entry.last, { message, isGone: isGone(problem), state: bookOf(id)?.state });
    }
    refresh();
    draw();
  }
}

// Returns whether the study had changed.
async function fetchBook(id) {
  const [token, earlier] = [tokenOf(id), bookOf(id)];
  const news = await call(token, `studies/${id}/fieldwork?since=${earlier?.since ?? ""}`);
  if (news.id !== id) throw NO_CONNECTION;
  if (tokenOf(id) === token) knowStudy({ id, title: news.title, token, mayWrite: news.may_write });
  const book = updated(bookOf(id) ?? earlier, news);
  if (JSON.stringify(book) !== JSON.stringify(earlier)) keepBook(id, book);
  return news.state !== earlier?.state;
}

// Of a large study the book has only the newest entries, so the form's night is fetched apart.
async function fetchNight(id) {
  if (id !== state.studyId || !state.book || state.book.has_every_entry || !whereIsSet()) return;
  const where = { ...state.form.where };
  const key = nightKey(state.book, where);
  if (state.book.nightsFetched.includes(key)) return;
  const night = `nights/${usesOccasion(state.book) ? Number(where.occasion) : where.date}`;
  const query = new URLSearchParams(withoutEmpties({ ...(tripAmong(state.book.trips, where.trip)?.names ?? where.trip), grid: where.grid }));
  const entries = [];
  for (const collection of ["captures", "effort"]) {
    const { features } = await call(tokenOf(id), `collections/${id}.${collection}/${night}?${query}`);
    entries.push(...features.map((feature) => ({ ...entryOf(collection, feature), grid: where.grid })));
  }
  const book = bookOf(id);
  if (book) keepBook(id, { ...withEntries(book, entries), nightsFetched: [...book.nightsFetched, key] });
}

// Find out which study an address is of. If its token reaches several, the user picks.
async function resolve(address) {
  try {
    const { studies } = await call(address.token, "studies?limit=1000");
    for (const { id, title, may_write: mayWrite } of studies) knowStudy({ id, title, token: address.token, mayWrite });
    const id = studies.find((study) => study.id === address.id)?.id ?? (studies.length === 1 && !address.id ? studies[0].id : null);
    if (id && address.token) remember(`address ${address.token}`, id);
    if (state.address !== address) return;
    state.address = studies.length ? null : { ...address, problem: { detail: "There is no study yet." } };
    openStudy(id ?? state.studyId);
  } catch (problem) {
    address.problem = problem;
  }
}

async function catchUpWith(id, draw) {
  try {
    await sendAll(id, draw);
    if (id === state.studyId) {
      if (await fetchBook(id)) await sendAll(id, draw);
      await fetchNight(id);
    }
    delete state.problems[id];
  } catch (problem) {
    if (problem instanceof Error) throw problem;
    state.problems[id] = problem;
    const study = knownStudy(id);
    if (study && problem.status === 401) remember(`known ${id}`, { ...study, isRefused: true });
  }
}

// One at a time, and a further one at most, however often it is asked for.
function inTurn(step) {
  let [isBusy, isWanted] = [false, false];
  return async function run(...given) {
    isWanted = true;
    if (isBusy) return;
    isBusy = true;
    try {
      while (isWanted) {
        isWanted = false;
        await step(...given);
      }
    } finally {
      isBusy = false;
    }
  };
}

// What to ask `plan` about the form's trip, or null if its grid has no capture on it.
export function densityWanted() {
  const { book, form, entries } = state;
  if (!book || !whereIsSet()) return null;
  const { where } = form;
  if (!entries.some((entry) => isCapture(entry) && isThere(entry) && isOnTheTrip(book, where, entry))) return null;
  const names = tripAmong(book.trips, where.trip)?.names ?? where.trip;
  const ofTheDate = usesOccasion(book) ? null : scheduleOf(book, where.grid)?.[where.date] ?? where.date;
  const trip = names.period ?? names.session ?? (hasNamedTrips(book) ? "first" : ofTheDate);
  return { study: state.studyId, trip, target_cv: form.target / 100 };
}

let lastEstimated = -Infinity;
const estimate = inTurn(async (draw) => {
  const inputs = densityWanted();
  const [asked, about] = [JSON.stringify(inputs), state.book?.state];
  const isTheSame = state.density?.asked === asked;
  if (!inputs || (isTheSame && (state.density.state === about || performance.now() - lastEstimated < BETWEEN_ESTIMATES_MS))) return;
  const [token, density] = [tokenOf(inputs.study), { asked, state: about, time: Date.now(), rows: [], notes: [] }];
  try {
    const plan = await call(token, "processes/plan/execution", { method: "POST", json: { inputs: withoutEmpties(inputs) }, seconds: WAIT_FOR_AN_ESTIMATE_S });
    const bears = (finding) => finding.level !== "info" && (!finding.session || plan.so_far.some((row) => row.session === finding.session));
    density.rows = plan.so_far;
    density.notes = plan.notices.filter((one) => bears(one) && !one.code.startsWith("visits-") && one.code !== "grid-without-session").map((one) => one.message);
    if (state.book?.may_write) call(token, `jobs/${plan.links[0].href.split("/").pop()}`, { method: "DELETE" }).catch(() => null);
  } catch (problem) {
    if (problem instanceof Error) throw problem;
    if (problem.status !== 422) return;
    const [finding] = problem.findings ?? [];
    density.notes = finding?.code === "unknown-session" ? [] : [finding?.message ?? problem.detail];
  }
  lastEstimated = performance.now();
  remember(`density ${inputs.study}`, density);
  if (inputs.study === state.studyId) state.density = density;
  draw();
});

// The open study comes first, and then every other that has something to send.
export const catchUp = inTurn(async (draw) => {
  if (state.address) await resolve(state.address);
  draw();
  for (const id of new Set([state.studyId, ...allChanges().map((change) => change.study)])) {
    if (id) await catchUpWith(id, draw);
    draw();
  }
  if (state.studyId && !state.problems[state.studyId] && unsentEntries(ownChanges()).every((entry) => entry.refusal)) estimate(draw);
});
