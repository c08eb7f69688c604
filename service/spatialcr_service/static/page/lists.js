// The lists of results and of studies, and one study with its crew's addresses.
import { make } from "../dom.js";
import { call, dismiss, json } from "./service.js";
import { downloadLink } from "./show.js";

// A density and a trend come from the same job.
const TITLES = { estimate: "Density and trend", survival: "Survival", predict: "What if", plan: "Plan" };
const STATES = { accepted: "Waiting", running: "Running", failed: "Failed" };
const when = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
const rows = (items, ifNone) => (items.length ? make("ul", { className: "rows" }, ...items) : make("p", { className: "quiet" }, ifNone));

async function every(path, key, signal) {
  const page = await json(path, { signal });
  const next = page.links.find((link) => link.rel === "next");
  return [...page[key], ...(next ? await every(path.split("?")[0] + new URL(next.href).search, key, signal) : [])];
}

// act(work) does some work, shows any problem, and draws the view again.
function button(text, ariaLabel, act, work) {
  return make("button", { type: "button", ariaLabel, onclick: () => act(work) }, text);
}

async function jobRows(path, { signal, act }, mayWrite = true) {
  const jobs = (await every(path, "jobs", signal)).filter((job) => job.status !== "dismissed" && job.processID !== "check");
  return rows(jobs.map((job) => {
    const { map, ...options } = job.options;
    const title = map && job.processID === "estimate" ? "Map" : TITLES[job.processID] ?? job.processID;
    const name = `${title}, ${when(job.created)}`;
    const set = Object.entries(options).filter(([key]) => key !== "under_way").map(([key, value]) => `${key.replaceAll("_", " ")}: ${value}`);
    const about = [STATES[job.status], job.study ? "From a study" : job.files.join(", "), set.join("; "), job.expires && `Kept until ${when(job.expires)}`];
    const remove = button("Delete", `Delete ${name}`, act, () => confirm(`Delete “${name}” and its files?`) && dismiss(job.jobID));
    const text = make("div", {}, make("a", { href: `#${job.jobID}` }, name), make("br"), make("small", {}, about.filter(Boolean).join(". ")));
    return make("li", {}, text, ...(mayWrite ? [remove] : []));
  }), "There are no results yet.");
}

export async function jobsView(context) {
  const { studies } = await json("studies?limit=1", { signal: context.signal });
  return [make("h2", {}, "Results"), await jobRows("jobs", context, studies[0]?.may_write ?? true)];
}

export async function studiesView({ signal }) {
  const items = (await every("studies", "studies", signal)).map((study) =>
    make("li", {}, make("a", { href: `#study/${study.id}` }, study.title), make("small", {}, `Begun ${when(study.created)}`)));
  return [make("h2", {}, "Studies"), rows(items, "There are none yet. Choose a file of traps under Analyse, and keep it as a study.")];
}

// The service shows a token only once, so this browser remembers the addresses that it asked for.
export async function newAddress(study, access, label) {
  const headers = { "Content-Type": "application/json" };
  const { id, token } = await json(`studies/${study}/tokens`, { method: "POST", headers, body: JSON.stringify({ access, label: label || null }) });
  localStorage.setItem(`address ${id}`, new URL(access === "write" ? `static/field.html#${token}` : `#read/${token}`, location).href);
}

function addressRow(study, { id, access, label }, act) {
  const name = [label, access === "write" ? "enters captures" : "only reads"].filter(Boolean).join(": ");
  const address = localStorage.getItem(`address ${id}`);
  const shown = address ? make("a", { href: address, className: access }, address) : make("small", {}, "It was made in another browser, and cannot be shown again.");
  const end = button("End", `End the address that ${name}`, act, async () => {
    if (!confirm("End this address? Whoever uses it will need a new one.")) return;
    await call(`studies/${study}/tokens/${id}`, { method: "DELETE" });
    localStorage.removeItem(`address ${id}`);
  });
  return make("li", {}, make("div", {}, make("b", {}, name[0].toUpperCase() + name.slice(1)), make("br"), shown), end);
}

async function addresses(study, { signal, act }) {
  const found = await json(`studies/${study}/tokens`, { signal }).catch((problem) => {
    if (problem.status !== 403) throw problem;
  });
  if (!found) return [];
  const label = make("input", { maxLength: 100 });
  const add = (text, access) => button(text, null, act, () => newAddress(study, access, label.value.trim()));
  return [
    make("h3", {}, "Addresses"),
    make("p", { className: "quiet" }, "Each address holds its own token, so give it only to the people who should have it."),
    make("div", { id: "addresses" }, rows(found.tokens.map((token) => addressRow(study, token, act)), "There are none yet.")),
    make("div", { className: "buttons" }, make("label", {}, "Whose it is", label), add("Add one for a crew", "write"), add("Add one that only reads", "read")),
  ];
}

export async function studyView(id, context) {
  const study = await json(`studies/${id}`, { signal: context.signal });
  const { traps, captures } = study.counts;
  return [
    make("h2", {}, study.title),
    make("p", {}, `It has ${traps.toLocaleString("en")} traps and ${captures.toLocaleString("en")} captures.`),
    make("div", { className: "buttons" },
      make("a", { href: `#analyse/${id}`, className: "main" }, "Analyse it"),
      downloadLink(`studies/${id}/export`, "study.gpkg", context.onProblem, "Export it as a GeoPackage")),
    ...(await addresses(id, context)),
    make("h3", {}, "Its results"),
    await jobRows(`jobs?study=${id}`, context, study.may_write),
  ];
}
