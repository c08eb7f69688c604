// The page's views. Which one is on show is kept in the address, so that Back, a reload and a bookmark all work.
import { $, make, newId } from "./dom.js";
import { hasOwnFiles, offerFiles } from "./page/files.js";
import { jobsView, newAddress, studiesView, studyView } from "./page/lists.js";
import { ask, offerQuestions, question, showOptions } from "./page/questions.js";
import { forgetChoicesOfOtherFiles, read } from "./page/reading.js";
import { bodyFor, source, useStudy } from "./page/request.js";
import { call, dismiss, inputsOf, json, resultOf, start } from "./page/service.js";
import { downloadLink, showFindings, showProblem, showReport } from "./page/show.js";

const MOST_WARNINGS = 3;

// Whatever the view on show is waiting for ends with it. The form stays above the job that it last started.
let view = new AbortController();
let ownJob = null;

function newView({ hasForm }) {
  view.abort();
  view = new AbortController();
  showFindings($("findings"), []);
  showReport($("report"), null);
  document.querySelectorAll("[aria-invalid]").forEach((box) => box.removeAttribute("aria-invalid"));
  $("result").hidden = $("working").hidden = $("list").hidden = true;
  $("analysis").hidden = !hasForm;
  return view.signal;
}

// The error goes where the user is looking, and the boxes that it names are marked.
function report(problem) {
  const shown = showProblem($("findings"), problem);
  if (!shown.length) return;
  for (const box of shown.flatMap((finding) => finding.options ?? []).flatMap((name) => [...document.getElementsByName(name)])) {
    box.setAttribute("aria-invalid", "true");
    if ($("more").contains(box)) $("more").open = true;
  }
  $("working").hidden = true;
  $("findings").focus();
  $("findings").scrollIntoView({ block: "center" });
}

function waiting(signal) {
  $("working").hidden = false;
  $("bar").removeAttribute("value");
  const onWait = (text) => ($("step").textContent = text);
  return { signal, onWait };
}

function follow(job, signal) {
  $("cancel").onclick = () => dismiss(job).catch(report);
  const onStatus = ({ progress, message }) => ([$("bar").value, $("step").textContent] = [progress, message]);
  return resultOf(job, { ...waiting(signal), onStatus });
}

async function showResult(job, result, signal) {
  const names = result.links.filter((link) => link.rel === "enclosure").map((link) => link.title);
  names.sort((one, other) => one.endsWith(".geojson") - other.endsWith(".geojson"));
  const name = names.find((one) => one.endsWith(".html"));
  const page = name ? await (await call(`jobs/${job}/files/${name}`, waiting(signal))).text() : null;
  signal.throwIfAborted();
  $("files").replaceChildren(...names.map((one) => downloadLink(`jobs/${job}/files/${one}`, one, report)));
  $("working").hidden = true;
  $("result").hidden = false;
  showReport($("report"), page);
  $("result").focus({ preventScroll: true });
  $("result").scrollIntoView();
}

$("analysis").onsubmit = async (event) => {
  event.preventDefault();
  const signal = newView({ hasForm: true });
  const run = async (process, body, { isLast = true } = {}) => {
    $("cancel").onclick = () => newView({ hasForm: true });
    $("step").textContent = "Sending…";
    const sending = start(process, body, waiting(signal));
    $("working").scrollIntoView({ block: "nearest" });
    const job = await sending;
    if (isLast) history.pushState(null, "", `#${(ownJob = job)}`);
    return { job, result: await follow(job, signal) };
  };
  try {
    const { job, result } = await ask(run);
    await showResult(job, result, signal);
    if (question() === "trend" && !result.statements.length) {
      report({ level: "warning", detail: "There is no trend, since that needs estimates for several periods. The density is below." });
    }
  } catch (problem) {
    report(problem);
  }
};

// An answer does not stay on show beneath inputs that it is not from.
function dropTheAnswer() {
  const isOnShow = location.hash === `#${ownJob}`;
  ownJob = null;
  if (!isOnShow) return;
  history.pushState(null, "", source.study ? `#analyse/${source.study.id}` : "#new");
  newView({ hasForm: true });
}

async function readAgain() {
  forgetChoicesOfOtherFiles();
  await showOptions();
  await read();
  await showOptions();
}

// It goes at the first key, since a page that grew shorter as a box was left would move a button from under the click.
$("analysis").oninput = ({ target }) => target.name && !target.closest("#as-read") && dropTheAnswer();

$("analysis").onchange = async ({ target }) => {
  if (!target.name || target.closest("#as-read")) return;
  if (target.closest("#reading") || target.name in (await inputsOf("check"))) readAgain().catch(report);
};

// The captures may be left out, to come from the field.
$("keep").onclick = async () => {
  const title = prompt("A title for the study");
  if (!title) return;
  try {
    const body = await bodyFor("estimate", { set: { title } });
    const study = await json("studies?wording=label", { method: "POST", headers: { "Idempotency-Key": newId() }, body });
    await newAddress(study.id, "write");
    history.pushState(null, "", `#study/${study.id}`);
    await route();
    const warnings = study.findings.filter((finding) => finding.level === "warning");
    const more = { level: "warning", message: `There are ${warnings.length - MOST_WARNINGS} more warnings, which “Analyse it” shows.` };
    showFindings($("findings"), warnings.length > MOST_WARNINGS + 1 ? [...warnings.slice(0, MOST_WARNINGS), more] : warnings);
  } catch (problem) {
    report(problem);
  }
};

async function showForm(studyId, signal) {
  const study = studyId ? await json(`studies/${studyId}`, { signal }) : null;
  if (study?.id === source.study?.id) return;
  ownJob = null;
  await useStudy(study);
  $("of-study").hidden = !study;
  if (study) $("of-study").replaceChildren("The data are those of the study ", make("a", { href: `#study/${study.id}` }, study.title), ", with its own options.");
  await readAgain();
}

async function showList(build, signal) {
  const act = (work) => Promise.resolve().then(work).then(route).catch(report);
  $("list").replaceChildren(...(await build({ signal, act, onProblem: report })));
  signal.throwIfAborted();
  $("list").hidden = false;
  $("list").focus({ preventScroll: true });
}

async function route() {
  const [name, id] = location.hash.slice(1).split("/");
  const isAnId = (text) => /^[0-9a-f]{32}$/.test(text);
  if (name === "read") return begin();
  const list = { jobs: jobsView, studies: studiesView, ...(isAnId(id) && { study: (context) => studyView(id, context) }) }[name];
  const signal = newView({ hasForm: isAnId(name) ? name === ownJob : !list });
  try {
    if (list) await showList(list, signal);
    else if (isAnId(name)) await showResult(name, await follow(name, signal), signal);
    else await showForm(isAnId(id) && id, signal);
  } catch (problem) {
    report(problem);
  }
}

// An address that only reads holds a study's token, which is taken out of it at once.
async function begin() {
  const given = location.hash.match(/^#read\/(.+)/)?.[1];
  if (given) sessionStorage.setItem("token", given);
  if (location.hash.startsWith("#read")) history.replaceState(null, "", "#studies");
  try {
    const inputs = await inputsOf("estimate");
    if (!$("analysis").elements.question) offerQuestions();
    offerFiles(inputs, () => (dropTheAnswer(), showFindings($("findings"), []), readAgain().catch(report)), report);
  } catch (problem) {
    $("sign-in").hidden = problem.status !== 401;
    if (problem.status !== 401) report(problem);
    else if (sessionStorage.getItem("token")) report({ detail: "That is not the token, or it has been ended." });
    return;
  }
  $("sign-in").hidden = true;
  onhashchange = route;
  await route();
}

// A browser cannot keep the chosen files, so it asks before it leaves them.
onbeforeunload = (event) => (hasOwnFiles() ? event.preventDefault() : undefined);

$("sign-in").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value.trim());
  begin();
};

begin();
