// The form is built from the process description. Users' text only ever goes into textContent.
import { $, make, newId } from "./dom.js";

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

// Field connections drop, so a request is repeated. The Idempotency-Key makes that safe for an upload.
async function call(path, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  for (let attempt = 1; ; attempt++) {
    const response = await fetch(path, { ...options, headers }).catch(() => null);
    if (response?.ok) return response;
    if (response && response.status !== 429) throw await response.json().catch(() => ({ detail: response.statusText }));
    if (attempt === 30) throw { detail: "The service cannot be reached, or is busy. Reload this page to carry on." };
    $("step").textContent = response ? "The service is busy. Waiting…" : "No connection. Trying again…";
    await pause(2000);
  }
}

function showFindings(findings) {
  $("findings").replaceChildren(...findings.map(({ level, message, source, rows = [] }) => {
    const place = [source, rows.length && `row${rows.length > 1 ? "s" : ""} ${rows.slice(0, 8).join(", ")}`];
    const text = [place.filter(Boolean).join(", "), message].filter(Boolean).join(": ");
    return make("li", { className: level }, text);
  }));
}

function showProblem(problem) {
  const errors = (problem.findings ?? []).filter((finding) => finding.level === "error");
  showFindings(errors.length ? errors : [{ level: "error", message: problem.detail ?? String(problem) }]);
}

function control(name, { schema, keywords, minOccurs, maxOccurs }) {
  if (keywords.includes("file")) return make("input", { name, type: "file", multiple: true, required: minOccurs > 0 });
  if (schema.type === "boolean") return make("input", { name, type: "checkbox", value: "true" });
  if (!schema.enum) return make("input", { name, placeholder: schema.default ?? "", autocapitalize: "off" });
  const usual = make("option", { value: "" }, schema.default ?? (maxOccurs === 1 ? "Automatic" : "All that apply"));
  const others = schema.enum.filter((choice) => choice !== schema.default);
  return make("select", { name }, usual, ...others.map((choice) => make("option", {}, choice)));
}

function buildForm(inputs) {
  $("basic").replaceChildren();
  $("advanced").replaceChildren();
  for (const [name, input] of Object.entries(inputs).filter(([name]) => name !== "study")) {
    const isBasic = !input.keywords.includes("advanced") && (input.keywords.includes("file") || ["crs", "method"].includes(name));
    const title = (name === "crs" ? "CRS" : input.title) + (isBasic && !input.minOccurs ? " (optional)" : "");
    const label = make("label", {}, title, control(name, input), make("small", {}, input.description));
    $(isBasic ? "basic" : "advanced").append(label);
  }
}

function fileLink(path, name) {
  const anchor = make("a", { href: path, download: name }, name);
  anchor.onclick = async (event) => {
    if (!sessionStorage.getItem("token")) return;
    event.preventDefault();
    const blob = await call(path).then((response) => response.blob(), showProblem);
    if (blob) make("a", { href: URL.createObjectURL(blob), download: name }).click();
  };
  return anchor;
}

async function showResult(job) {
  const result = await (await call(`jobs/${job}/results`)).json();
  const names = result.links.filter((link) => link.rel === "enclosure").map((link) => link.title);
  names.sort((one, other) => one.endsWith(".geojson") - other.endsWith(".geojson"));
  $("files").replaceChildren(...names.map((name) => fileLink(`jobs/${job}/files/${name}`, name)));
  const page = await (await call(`jobs/${job}/files/report.html`)).text();
  $("report").srcdoc = page.replace("<head>", '<head><base href="about:srcdoc">');
  showFindings(result.findings.filter((finding) => finding.level === "error"));
  $("result").hidden = false;
  $("result").scrollIntoView();
}

// The job's id is kept in the address, so that reloading the page carries on with it.
async function follow(start) {
  showFindings([]);
  $("result").hidden = true;
  $("working").hidden = false;
  $("run").disabled = $("sample").disabled = $("cancel").disabled = true;
  $("bar").removeAttribute("value");
  $("step").textContent = "Sending…";
  try {
    const job = await start();
    history.replaceState(null, "", `#${job}`);
    $("cancel").disabled = false;
    $("cancel").onclick = () => call(`jobs/${job}`, { method: "DELETE" }).catch(showProblem);
    for (;;) {
      const status = await (await call(`jobs/${job}`)).json();
      if (status.status === "dismissed") return showFindings([{ level: "warning", message: "Cancelled." }]);
      if (status.finished) return await showResult(job);
      $("bar").value = status.progress;
      $("step").textContent = status.message;
      await pause(400);
    }
  } catch (problem) {
    showProblem(problem);
  } finally {
    $("working").hidden = true;
    $("run").disabled = $("sample").disabled = false;
  }
}

$("study").onsubmit = (event) => {
  event.preventDefault();
  const headers = { Prefer: "respond-async", "Idempotency-Key": newId() };
  const options = { method: "POST", headers, body: new FormData($("study")) };
  follow(async () => (await (await call("processes/estimate/execution", options)).json()).jobID);
};

// The captures may be left out, to come from the field.
$("keep").onclick = async () => {
  const body = new FormData($("study"));
  const title = $("study").reportValidity() && prompt("A title for the study");
  if (!title) return;
  body.set("title", title);
  try {
    const study = await (await call("studies", { method: "POST", headers: { "Idempotency-Key": newId() }, body })).json();
    const { token } = await (await call(`studies/${study.id}/tokens`, { method: "POST" })).json();
    const address = new URL(`static/field.html#${token}`, location).href;
    showFindings(study.findings.filter((finding) => finding.level === "warning"));
    $("kept").replaceChildren("Give the crew this address, which holds their token: ", make("a", { href: address }, address));
    $("kept").hidden = false;
  } catch (problem) {
    showProblem(problem);
  }
};

$("sample").onclick = async () => {
  $("study").reset();
  for (const name of ["traps.gpkg", "captures.csv", "habitat.gpkg"]) {
    const chosen = new DataTransfer();
    chosen.items.add(new File([await (await call(`static/sample/${name}`)).blob()], name));
    $("study").elements[name.split(".")[0]].files = chosen.files;
  }
  $("study").requestSubmit();
};

async function begin() {
  try {
    buildForm((await (await call("processes/estimate")).json()).inputs);
  } catch (problem) {
    $("sign-in").hidden = problem.status !== 401;
    if (problem.status !== 401) showProblem(problem);
    else if (sessionStorage.getItem("token")) showProblem({ detail: "That is not the token." });
    return;
  }
  $("sign-in").hidden = true;
  $("study").hidden = false;
  showFindings([]);
  if (/^#[0-9a-f]{32}$/.test(location.hash)) follow(async () => location.hash.slice(1));
}

$("sign-in").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value.trim());
  begin();
};

begin();
