// The third step: the questions, the options of each, and the jobs that answer it.
import { $, make } from "../dom.js";
import { box, refill, valuesOf } from "./boxes.js";
import { NEW_HABITAT, attach, files, withRole } from "./files.js";
import { OF_READING, classesOf, filesFor, headersOf, known, partsOfTheStudy } from "./reading.js";
import { bodyFor, keyOf, source } from "./request.js";
import { call, dismiss, inputsOf } from "./service.js";

const QUESTIONS = {
  density: { title: "Density", about: "How many animals are there on each hectare?", process: "estimate", shown: ["region_field", "units"] },
  map: { title: "Map", about: "Where are they, and how many in all?", process: "estimate", shown: ["region_field", "units"], set: { map: "true" } },
  trend: { title: "Trend", about: "Is it changing, and did a treatment help?", process: "estimate", shown: ["contrast", "region_field", "units"] },
  survival: { title: "Survival", about: "How many live from one trip to the next?", process: "survival", shown: ["time_unit", "contrast", "units"] },
  whatIf: { title: "What if", about: "How many would a changed habitat hold?", process: "estimate", shown: ["region_field", "units"] },
  plan: { title: "Plan", about: "How precise would this layout be?", process: "plan", shown: ["nights", "density", "sigma", "g0", "decline", "years"] },
};
const [FROM_RESULT, UNDER_WAY] = ["An estimate from these captures", "The trip that is under way"];
const BASIS = {
  title: "Base the plan on",
  description: "An estimate fills any box that you leave empty. A trip under way tells how many more nights it needs.",
  schema: { enum: [FROM_RESULT, UNDER_WAY] },
  maxOccurs: 1,
  usual: "My guesses",
};
const hasCaptures = () => Boolean(source.study) || filesFor("captures").length > 0;
const basis = () => (question() === "plan" && hasCaptures() ? valuesOf("plan:basis")[0] : undefined);

export const question = () => $("analysis").elements.question.value;
const refusal = (message) => ({ findings: [{ level: "error", message }] });

export function offerQuestions() {
  $("questions").append(...Object.entries(QUESTIONS).map(([value, { title, about }], number) => {
    const radio = make("input", { type: "radio", name: "question", value, checked: !number, onchange: showOptions });
    return make("label", { className: "tick" }, radio, make("span", {}, make("b", {}, title), make("small", {}, about)));
  }));
}

export async function showOptions() {
  $("asking").hidden = !source.study && !files.length;
  $("keep").hidden = Boolean(source.study);
  const asked = question();
  const { process, shown } = QUESTIONS[asked];
  const [inputs, ofReading, ofPredict] = await Promise.all([process, "check", "predict"].map(inputsOf));
  if (asked !== question()) return;
  const choices = { region_field: headersOf("region"), contrast: known.document.terms?.contrast?.filter((name) => name !== "Session") };
  const usual = { region_field: "None, so they are one region" };
  const boxFor = (name) => box(keyOf(process, name, ofReading), name, { ...inputs[name], usual: usual[name] }, choices[name]);
  const applies = (name) => (name === "region_field" ? source.study || withRole("region").length : basis() !== UNDER_WAY);
  const own = shown.filter(applies).map(boxFor);
  const [by] = valuesOf("by");
  if (basis() === FROM_RESULT && by) {
    const groups = [...new Set(known.document.sessions?.map((one) => one.group).filter(Boolean))].sort();
    own.unshift(box("plan:group", "group_to_plan", { title: "Plan for", schema: {}, maxOccurs: 1, usual: "Choose one" }, groups));
  }
  if (asked === "plan" && hasCaptures()) own.unshift(Object.assign(box("plan:basis", "basis", BASIS), { onchange: showOptions }));
  const newClasses = classesOf(NEW_HABITAT).filter((name) => !classesOf("habitat").includes(name));
  if (asked === "whatIf" && newClasses.length) {
    own.unshift(box("predict.exclude_habitat", "exclude_habitat", { ...ofPredict.exclude_habitat, title: "New classes with no animals" }, newClasses));
  }
  refill($("of-question"), own);
  const elsewhere = [...shown, ...OF_READING, "study", "map"];
  const rest = Object.keys(inputs).filter((name) => !elsewhere.includes(name) && !inputs[name].keywords.includes("file"));
  const sayWhichAreSet = () => {
    const set = rest.filter((name) => valuesOf(keyOf(process, name, ofReading)).length).map((name) => inputs[name].title);
    $("more").firstElementChild.textContent = set.length ? `More options, of which these are set: ${set.join("; ")}` : "More options";
  };
  ($("advanced").onchange = sayWhichAreSet)();
  const topicOf = (name) => inputs[name].keywords.find((word) => word.startsWith("topic: ")).slice("topic: ".length);
  refill($("advanced"), [...new Set(rest.map(topicOf))].flatMap((topic) => [
    make("h3", {}, topic),
    make("div", { className: "fields" }, ...rest.filter((name) => topicOf(name) === topic).map(boxFor)),
  ]));
}

// The estimate is made first, and its model is then carried to the changed habitat.
async function whatIf(run) {
  const [[fitted], [changed]] = [filesFor("habitat"), withRole(NEW_HABITAT)];
  if (source.study && !known.document.inputs?.habitat) throw refusal("What if needs a study that has a habitat map.");
  if (source.study && !changed) throw refusal("What if needs the changed habitat map. Drop it in, under “Your files”.");
  if (!(fitted || source.study) || !changed) throw refusal("What if needs two maps among your files: the “Habitat” as it is, and a “Changed habitat”.");
  const { job, result } = await run("estimate", await bodyFor("estimate"), { isLast: false });
  if (result.findings.some((one) => one.level === "error")) throw result;
  if (!result.links.some((link) => link.title === "model.json")) throw refusal("These data give no model that could be carried to another map. Ask for “Density” to see why.");
  const next = new FormData();
  next.set("result", await (await call(`jobs/${job}/files/model.json`)).blob(), "model.json");
  await dismiss(job);
  next.set("map", "true");
  await attach(next, "habitat", changed);
  if (fitted) await attach(next, "fitted_habitat", fitted);
  const inputs = { boundary: "fitted_boundary", covariate: "fitted_covariate", region: "region" };
  for (const file of files.filter((one) => one.role in inputs)) await attach(next, inputs[file.role], file);
  if (source.study) next.set("study", source.study.id);
  const ofReading = await inputsOf("check");
  for (const name of ["region_field", "habitat_field", "crs"]) valuesOf(keyOf("estimate", name, ofReading)).forEach((value) => next.append(name, value));
  valuesOf("predict.exclude_habitat").forEach((name) => next.append("exclude_habitat", name));
  return run("predict", next);
}

// A plan takes only the traps from a whole study's file, so the other parts that it needs are sent by name.
async function plan(run) {
  const parts = partsOfTheStudy();
  if (basis() === UNDER_WAY) return run("plan", await bodyFor("plan", { without: QUESTIONS.plan.shown, also: parts }));
  const [without, also] = [["captures", "effort", "by", "group"], parts.filter((one) => one.role === "habitat")];
  if (!basis()) return run("plan", await bodyFor("plan", { without, also }));
  const group = valuesOf("by").length ? valuesOf("plan:group")[0] : null;
  if (group === undefined) throw refusal("A plan is for one group of animals. Choose it under “Plan for”.");
  const set = group ? { group } : {};
  const { job, result } = await run("estimate", await bodyFor("estimate", { set }), { isLast: false });
  if (result.findings.some((one) => one.level === "error")) throw result;
  const from_ = new File([await (await call(`jobs/${job}/files/result.json`)).blob()], "result.json");
  await dismiss(job);
  return run("plan", await bodyFor("plan", { without, also, set: { ...set, from_ } }));
}

// run(process, body) does a job, and returns its id and its result.
export async function ask(run) {
  const { process, set } = QUESTIONS[question()];
  const unused = files.find((one) => !one.role);
  if (unused) throw refusal(`Say what ${unused.name} is, in the list beside its name, or remove it.`);
  if (!source.study && !withRole("traps").length) throw refusal("None of your files is the “Traps”. Add that file, or say which it is. A workbook with both traps and captures goes as the “Traps”.");
  if (question() === "whatIf") return whatIf(run);
  if (question() === "plan") return plan(run);
  return run(process, await bodyFor(process, { set }));
}
