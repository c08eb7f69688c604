// The page for the field. It shows what the browser remembers, and catches up when there is a signal.
// Users' text only ever goes into textContent.
import { $, make, newId } from "./dom.js";
import { call, drop, keep, recall, remember, send, waiting } from "./outbox.js";

const form = $("entry").elements;
const KEYS = ["session", "period", "grid"];
const RECENT = 500; // The captures whose tags are offered.
const today = () => new Date(Date.now() - 60000 * new Date().getTimezoneOffset()).toISOString().slice(0, 10);
const studyId = () => $("studies").value;
const setup = () => recall(`${studyId()} setup`, { study: { keys: [] }, traps: [] });
const distinct = (values) => [...new Set(values.filter(Boolean))];
const offer = (id, values) => $(id).replaceChildren(...distinct(values).map((value) => make("option", { value }, value)));
let problem = null;
let correcting = null;

function night() {
  const shown = ["date", "occasion", ...KEYS].filter((name) => !form[name].disabled && form[name].value);
  return Object.fromEntries(shown.map((name) => [name, name === "occasion" ? Number(form[name].value) : form[name].value]));
}

function isTonight({ properties }) {
  if (!night().date && !night().occasion) return false;
  const agrees = ([name, value]) => (name === "grid" && !properties.grid) || String(properties[name]).slice(0, name === "date" ? 10 : 99) === String(value);
  return Object.entries(night()).every(agrees);
}

function words({ trap, animal, species, sex, fate, effort }) {
  if (effort != null) return trap ? `${trap}: ${effort ? "sprung" : "closed"}` : "Checked, with no catch";
  return `${trap ?? "No trap"}: ${[animal ?? "no tag", species, sex, fate !== "released" && fate].filter(Boolean).join(", ")}`;
}

function row(properties, state, note, ...actions) {
  const buttons = actions.map(([text, onclick]) => make("button", { type: "button", onclick }, text));
  return make("li", { className: state }, make("span", {}, words(properties), make("small", {}, note ?? "")), ...buttons);
}

function correct(entry) {
  for (const [name, value] of Object.entries(entry.properties)) if (form[name]) form[name].value = value;
  correcting = entry;
  form.trap.focus();
}

function discard(entry) {
  if (confirm(`Discard ${words(entry.properties)}?`)) drop(entry);
  show();
}

async function remove(collection, feature) {
  if (!confirm(`Delete ${words(feature.properties)}?`)) return;
  const options = { method: "DELETE", headers: { "If-Match": `"${feature.version}"` } };
  await call(`collections/${studyId()}.${collection}/items/${encodeURIComponent(feature.id)}`, options).catch((why) => alert(why.detail));
  catchUp();
}

function showCatch() {
  const unsent = waiting(studyId());
  const stored = Object.entries(recall(`${studyId()} stored`, {})).flatMap(([name, own]) => own.map((one) => [name, one]));
  const tonight = stored.filter(([, one]) => isTonight(one));
  const mayDelete = (name, one) => (setup().study.may_write ? [["Delete", () => remove(name, one)]] : []);
  $("catch").replaceChildren(
    ...unsent.slice().reverse().map((entry) => entry.refusal
      ? row(entry.properties, "refused", `Not stored: ${entry.refusal}`, ["Correct", () => correct(entry)], ["Discard", () => discard(entry)])
      : row(entry.properties, "waiting", "Waiting to be sent")),
    ...tonight.slice().reverse().map(([name, one]) => row(one.properties, one.properties.findings ? "doubtful" : "stored", one.properties.findings, ...mayDelete(name, one))),
  );
  const caught = tonight.filter(([name]) => name === "captures").length + unsent.filter((one) => one.collection === "captures" && isTonight(one)).length;
  $("count").textContent = `This night's catch: ${caught}`;
  const refused = unsent.filter((entry) => entry.refusal).length;
  const counts = [unsent.length > refused && `${unsent.length - refused} waiting.`, refused && `${refused} refused.`];
  $("status").textContent = [problem?.detail, ...counts].filter(Boolean).join(" ") || "Everything is sent.";
  $("status").className = problem || unsent.length ? "behind" : "";
  const captures = [...stored.map(([, one]) => one), ...unsent].map((one) => one.properties);
  offer("tags", [...captures.map((one) => one.animal), ...recall(`${studyId()} tags`, [])]);
  offer("species", captures.map((one) => one.species));
}

function showDensity() {
  const plan = recall(`${studyId()} plan`);
  const figure = (value) => Number(value.toPrecision(3)).toLocaleString();
  $("density").replaceChildren(...(plan?.rows ?? []).map((one) => {
    const name = plan.rows.length > 1 ? `${[one.grid, one.group].filter(Boolean).join(", ")}: ` : "";
    if (one.cv == null) return make("p", {}, name, "Too early for an estimate.");
    const more = one.nights_needed - one.nights;
    const needed = one.nights_needed == null ? one.reason : more ? `${more} more night${more > 1 ? "s" : ""} for a CV of ${plan.target}%.` : `That meets the target of ${plan.target}%.`;
    const about = `95% interval ${figure(one.lower)} to ${figure(one.upper)}; CV ${Math.round(100 * one.cv)}% after ${one.nights} nights. ${needed}`;
    return make("p", {}, name, make("strong", {}, `${figure(one.density_per_ha)} per ha`), make("small", {}, about));
  }), make("small", {}, plan?.note ?? "No estimate yet."));
}

function show() {
  const { study, traps } = setup();
  const grids = distinct(traps.map((trap) => trap.grid));
  const used = { occasion: study.keys.includes("occasion"), grid: grids.length > 1 };
  used.date = !used.occasion;
  for (const key of ["session", "period"]) used[key] = study.keys.includes(key);
  for (const [name, isUsed] of Object.entries(used)) form[name].closest("label").hidden = form[name].disabled = !isUsed;
  if (form.grid.options.length !== grids.length) offer("grids", grids);
  offer("traps", traps.filter((trap) => !used.grid || trap.grid === form.grid.value).map((trap) => trap.trap));
  $("work").hidden = !traps.length;
  $("adding").hidden = !study.may_write;
  $("sign-in").hidden = problem?.status !== 401;
  showCatch();
  showDensity();
}

function begin() {
  offer("grids", setup().traps.map((trap) => trap.grid));
  const last = recall(`${studyId()} form`, {});
  for (const name of ["species", ...KEYS]) if (last[name]) form[name].value = last[name];
  form.date.value = last.on === today() ? last.date : today();
  form.occasion.value = (last.on === today() && last.occasion) || "";
  show();
}

async function every(path) {
  const features = [];
  for (let next = `${path}?limit=10000`; next; ) {
    const page = await call(next);
    features.push(...page.features);
    const link = page.links.find((one) => one.rel === "next");
    next = link && path + new URL(link.href).search;
  }
  return features;
}

async function fetchStudies() {
  const { studies } = await call("studies?limit=1000");
  remember("studies", studies.map(({ id, title }) => ({ id, title })));
  listStudies();
  const id = studyId();
  if (!id) throw { detail: "There is no study yet." };
  const traps = (await every(`collections/${id}.traps/items`)).map(({ properties: { trap, grid } }) => ({ trap, grid }));
  const study = await call(`studies/${id}`);
  remember(`${id} setup`, { study, traps });
  const latest = `limit=${RECENT}&offset=${Math.max(study.counts.captures - RECENT, 0)}`;
  const captures = (await call(`collections/${id}.captures/items?${latest}`)).features;
  remember(`${id} tags`, distinct(captures.slice().reverse().map((one) => one.properties.animal)));
}

async function fetchNight(id) {
  const { date, occasion } = night();
  const stored = {};
  if (!(occasion ?? date)) return;
  for (const name of ["captures", "effort"]) stored[name] = (await call(`collections/${id}.${name}/nights/${occasion ?? date}`)).features;
  remember(`${id} stored`, stored);
}

async function estimate() {
  const [id, target] = [studyId(), Number($("target").value)];
  const json = { inputs: { study: id, target_cv: target / 100 } };
  try {
    const plan = await call("processes/plan/execution", { method: "POST", json, seconds: 120 });
    const doubts = plan.so_far.length ? plan.findings.filter((one) => one.level !== "info").slice(0, 3).map((one) => one.message) : [];
    remember(`${id} plan`, { rows: plan.so_far, target, note: [`As of ${new Date().toLocaleString()}. It holds once a night's entries are all in.`, ...doubts].join(" ") });
    if (setup().study.may_write) call(`jobs/${plan.links[0].href.split("/").pop()}`, { method: "DELETE" }).catch(() => null);
  } catch (why) {
    if (why.status === 422) remember(`${id} plan`, { rows: [], note: why.detail });
  }
  showDensity();
}

// One step at a time, and a further one at most, however often it is asked for.
function inTurn(step) {
  let state = "idle";
  return async function run() {
    if (state !== "idle") return void (state = "again");
    do {
      state = "busy";
      await step();
    } while (state === "again");
    state = "idle";
  };
}

const updateDensity = inTurn(estimate);
let isSetUp = false;
const catchUp = inTurn(async () => {
  try {
    if (!isSetUp) await fetchStudies().then(begin);
    isSetUp = true;
    for (const { id } of recall("studies", [])) await send(id);
    await fetchNight(studyId());
    problem = null;
    updateDensity();
  } catch (why) {
    problem = why.status === 401 ? { status: 401, detail: "A token is needed." } : { detail: why.detail ?? String(why) };
  }
  show();
});

function add(collection, properties) {
  const filled = Object.entries({ ...night(), ...properties }).filter(([, value]) => value !== "");
  try {
    keep({ id: newId(), study: studyId(), collection, properties: Object.fromEntries(filled), made: Date.now() });
  } catch {
    return alert("This browser cannot keep the entry. Write it on paper.");
  }
  if (correcting) drop(correcting);
  correcting = null;
  remember(`${studyId()} form`, { ...night(), date: form.date.value, species: form.species.value, on: today() });
  form.trap.value = form.animal.value = form.sex.value = "";
  form.sex[0].checked = form.fate[0].checked = true;
  form.trap.focus();
  show();
  catchUp();
}

function listStudies() {
  $("studies").replaceChildren(...recall("studies", []).map(({ id, title }) => make("option", { value: id, selected: id === recall("study") }, title)));
}

$("entry").onsubmit = (event) => {
  event.preventDefault();
  add("captures", Object.fromEntries(["trap", "animal", "species", "sex", "fate"].map((name) => [name, form[name].value.trim()])));
};
for (const [id, effort] of [["sprung", 0.5], ["closed", 0]]) {
  $(id).onclick = () => $("entry").reportValidity() && add("effort", { trap: form.trap.value.trim(), effort });
}
$("empty").onclick = () => ["date", "occasion", ...KEYS].every((name) => form[name].reportValidity()) && add("effort", { effort: 1 });
for (const name of ["date", "occasion", ...KEYS]) form[name].onchange = () => (show(), catchUp());
$("target").onchange = () => $("target").reportValidity() && updateDensity();
$("studies").onchange = () => {
  remember("study", studyId());
  isSetUp = false;
  begin();
  catchUp();
};
$("sign-in").onsubmit = (event) => {
  event.preventDefault();
  remember("token", $("token").value.trim());
  catchUp();
};

if (location.hash.length > 1) remember("token", location.hash.slice(1));
history.replaceState(null, "", location.pathname);
navigator.serviceWorker?.register("offline.js");
navigator.storage?.persist?.();
addEventListener("online", catchUp);
document.addEventListener("visibilitychange", () => document.hidden || (begin(), catchUp()));
setInterval(() => (problem || waiting(studyId()).some((entry) => !entry.refusal)) && catchUp(), 15000);
listStudies();
begin();
catchUp();
