// The second step: how the files were read, and the choices that come from them.
import { $, make } from "../dom.js";
import { box, forget, refill, valuesOf } from "./boxes.js";
import { NEW_HABITAT, attach, withRole } from "./files.js";
import { MEANINGS, bodyFor, source } from "./request.js";
import { call, dismiss, inputsOf, json, resultOf, start } from "./service.js";
import { showFindings, showProblem, showReport } from "./show.js";

export const OF_READING = ["habitat_field", "exclude_habitat", "by", "crs", "detector"];
const DEPENDENT = { habitat: /^(habitat_field|exclude_habitat)$/, region: /region_field$/, [NEW_HABITAT]: /^predict\./, traps: /^traps:/, captures: /^captures:/ };

// The check's document, and the fields of each role's file.
export const known = { document: {}, fields: {} };
const namesBefore = {};
let underWay = new AbortController();

export const headersOf = (role) => (known.fields[role] ?? []).map((field) => field.name);

// A choice among one file's fields means nothing for another file. A file that was only corrected keeps its name.
export function forgetChoicesOfOtherFiles() {
  for (const [role, pattern] of Object.entries(DEPENDENT)) {
    const name = withRole(role)[0]?.name;
    if ((source.study && role !== NEW_HABITAT) || name === namesBefore[role]) continue;
    forget((key) => pattern.test(key));
    delete known.fields[role];
    namesBefore[role] = name;
  }
}

async function checked(body, signal) {
  const job = await start("check", body, { signal });
  try {
    const document = await resultOf(job, { signal });
    const page = await (await call(`jobs/${job}/files/study.html`, { signal })).text();
    const [{ inputs }, fields] = await Promise.all(["result", "fields"].map((name) => json(`jobs/${job}/files/${name}.json`, { signal })));
    return { document: { ...document, inputs }, page, fields };
  } finally {
    dismiss(job).catch(() => {});
  }
}

// A check lists the fields of whatever file it is given, so it also serves for the files that it has no use for.
async function fieldsOf(role, signal) {
  const body = new FormData();
  for (const file of withRole(role)) await attach(body, "traps", file);
  return body.has("traps") ? (await checked(body, signal)).fields.traps : [];
}

const PARTS = { captures: "captures", effort: "effort", schedule: "schedule", habitat: "habitat", sessions: "session_covariates", occasions: "occasion_covariates" };

// Where the traps' file holds the whole study: its other layers or sheets that were read, each as a file with a role.
export function partsOfTheStudy() {
  const [traps] = withRole("traps");
  if (!traps || withRole("captures").length || !known.fields.captures) return [];
  const read = [...new Set(known.document.columns?.map((one) => one.source.split(":")[1] ?? ""))];
  const parts = read.map((part) => ({ ...traps, part, role: PARTS[part.toLowerCase()] }));
  return parts.filter((one) => one.role && !withRole(one.role).length);
}

export const filesFor = (role) => [...withRole(role), ...partsOfTheStudy().filter((one) => one.role === role)];

function foundAs(role, meaning) {
  const { inputs, columns } = known.document;
  const name = (inputs?.[role] ?? inputs?.traps)?.name.split(":")[0];
  return columns?.find((one) => one.source.split(":")[0] === name && one.use === meaning)?.column;
}

export function classesOf(role) {
  const field = valuesOf("habitat_field")[0] ?? foundAs("habitat", "habitat") ?? "habitat";
  return known.fields[role]?.find((one) => one.name === field)?.values ?? [];
}

function showChoices(inputs) {
  const few = (known.fields.captures ?? []).filter((field) => field.values?.length > 1).map((field) => field.name);
  const choices = { habitat_field: headersOf("habitat"), exclude_habitat: classesOf("habitat"), by: few };
  const usual = { habitat_field: `As found: ${foundAs("habitat", "habitat") ?? "none"}`, by: "All together" };
  const names = OF_READING.filter((name) => source.study || filesFor("habitat").length || !name.includes("habitat"));
  refill($("choices"), names.map((name) => box(name, name, { ...inputs[name], usual: usual[name] }, choices[name])));
  const roles = Object.keys(MEANINGS).filter((role) => headersOf(role).length && withRole(role).length);
  $("mending").hidden = !roles.length;
  refill($("columns"), roles.flatMap((role) => {
    const boxes = Object.entries(MEANINGS[role]).map(([meaning, title]) => {
      const input = { title, schema: {}, maxOccurs: 1, usual: foundAs(role, meaning) ? `As found: ${foundAs(role, meaning)}` : "Automatic" };
      return box(`${role}:${meaning}`, `${role}:${meaning}`, input, headersOf(role));
    });
    return [make("h3", {}, `In ${withRole(role)[0].name}`), make("div", { className: "fields" }, ...boxes)];
  }));
}

export async function read() {
  underWay.abort();
  const { signal } = (underWay = new AbortController());
  $("reading").hidden = !source.study && !withRole("traps").length;
  if ($("reading").hidden) return;
  $("read-status").textContent = "Reading…";
  $("as-read").style.opacity = 0.4;
  showFindings($("read-findings"), []);
  let [page, status] = [null, ""];
  try {
    const found = await checked(await bodyFor("check"), signal);
    for (const role of ["region", NEW_HABITAT]) found.fields[role] = await fieldsOf(role, signal);
    signal.throwIfAborted();
    Object.assign(known, { document: found.document, fields: found.fields });
    const codes = found.document.findings.filter((one) => one.level === "error").map((one) => one.code);
    if (codes.includes("missing-table")) status = "There are no captures yet. With the traps alone you can make a plan, or keep a study.";
    else page = found.page;
    if (codes.some((code) => code.endsWith("-column"))) {
      status = "A column was not recognised. You can choose it from the lists below.";
      $("mending").open = true;
    }
  } catch (problem) {
    if (signal.aborted) return;
    showProblem($("read-findings"), problem);
  }
  showReport($("as-read"), page, { isBare: true });
  $("as-read").style.opacity = "";
  showChoices(await inputsOf("check"));
  $("read-status").textContent = status;
}
