// The files that the user has chosen, and the part that each plays.
import { $, make } from "../dom.js";
import { call } from "./service.js";

export const NEW_HABITAT = "new_habitat";
const WHAT_TO_DROP = $("drop-what").textContent;
const SHAPEFILE = /\.(shp|shx|dbf|prj|cpg|qmd|qix|sbn|sbx)$/i;
const READ_PARTS = /\.(shp|shx|dbf|prj|cpg)$/i;
const WORKBOOK = /\.(xlsx?|ods)$/i;
const HAS_PARTS = /\.(xlsx?|ods|gpkg|gpx|zip|kml)$/i;
const BY_NAME = {
  effort: /effort|usage/i,
  schedule: /schedule/i,
  occasion_covariates: /occasion/i,
  session_covariates: /^sessions?\b/i,
  telemetry: /fixes|telemetry/i,
  barrier: /barrier|river|fence/i,
  region: /region/i,
  boundary: /boundary/i,
  mask: /mask/i,
  captures: /capt|catch|record|sighting|detection|sheet/i,
  habitat: /habitat|cover|vegetation/i,
  traps: /trap|station|camera|layout|grid|transect|plot/i,
};

// Each has a name, a role, its parts, and whether it is the sample's.
export let files = [];
let roles = {};
let changed = () => {};

// The only file that can go with a study is a changed habitat. The user's other files wait here meanwhile.
let waiting = null;

export function useFilesOfAStudy(isOfAStudy) {
  [files, waiting] = isOfAStudy ? [[], waiting ?? files] : [waiting ?? files, null];
  $("drop-what").textContent = isOfAStudy ? "For “What if”, drop a changed habitat map here, or choose it" : WHAT_TO_DROP;
  $("sample").hidden = isOfAStudy;
  $("chosen").replaceChildren(...files.map(row));
}

export const hasOwnFiles = () => [...files, ...(waiting ?? [])].some((one) => !one.isSample);

export const withRole = (role) => files.filter((one) => one.role === role);
const isFree = (role) => roles[role].repeats || !withRole(role).length;

function likelyRole(name) {
  if (waiting) return NEW_HABITAT;
  const named = Object.keys(BY_NAME).find((role) => BY_NAME[role].test(name));
  if (named === "habitat" && !isFree(named)) return isFree(NEW_HABITAT) ? NEW_HABITAT : "";
  if (named) return named;
  const isTable = /\.(csv|txt|tsv|xlsx?|ods)$/i.test(name);
  const usual = /\.tiff?$/i.test(name) ? ["habitat"] : isTable ? ["captures", "traps"] : ["traps", "habitat"];
  return usual.find(isFree) ?? "";
}

// A file that had the role before stays in the list, as not used.
function give(file, role) {
  if (role && !isFree(role)) withRole(role).forEach((other) => Object.assign(other, { role: other.standsIn ? "captures" : "", standsIn: false }));
  file.role = role;
}

// A file of the same name takes the place of the earlier one, and the sample goes once the user brings a file.
function add(given, isSample = false) {
  files = files.filter((one) => one.isSample === isSample && !isSample);
  const lone = files.find((one) => one.standsIn);
  if (lone) Object.assign(lone, { role: "captures", standsIn: false });
  const nameOf = (part) => part.name.replace(SHAPEFILE, ".shp");
  const isNamed = (name) => Object.values(BY_NAME).some((pattern) => pattern.test(name));
  for (const name of [...new Set(given.map(nameOf))].sort((one, other) => isNamed(other) - isNamed(one))) {
    const parts = given.filter((part) => nameOf(part) === name && (READ_PARTS.test(part.name) || !SHAPEFILE.test(part.name)));
    const earlier = files.filter((one) => one.name === name);
    for (const one of earlier) one.parts = [...one.parts.filter((old) => !parts.some((part) => part.name === old.name)), ...parts];
    if (!earlier.length) {
      files.push({ name, parts, isSample });
      give(files.at(-1), likelyRole(name));
    }
  }
  // With no other file of traps, a workbook is taken to hold the whole study, until such a file comes.
  const [sheet, ...others] = withRole("captures");
  if (sheet && !others.length && WORKBOOK.test(sheet.name) && !withRole("traps").length && !BY_NAME.captures.test(sheet.name)) {
    Object.assign(sheet, { role: "traps", standsIn: true });
  }
  update();
}

function row(file, number) {
  const times = files.slice(0, number).filter((one) => one.name === file.name).length;
  const title = times ? `${file.name} (${times + 1})` : file.name;
  const options = [["", "Not used"], ...(waiting ? [NEW_HABITAT] : Object.keys(roles)).map((role) => [role, roles[role].title])];
  const select = make("select", { id: `role-${number}`, ariaLabel: `What ${title} is` }, ...options.map(([value, text]) => make("option", { value }, text)));
  select.value = file.role;
  select.setCustomValidity(file.role ? "" : "Say what this file is.");
  select.onchange = () => {
    file.standsIn = false;
    give(file, select.value);
    update();
    $(select.id).focus();
  };
  const remove = make("button", { type: "button", ariaLabel: `Remove ${title}` }, "Remove");
  remove.onclick = () => {
    files = files.filter((one) => one !== file);
    update();
    $("choose").focus();
  };
  const part = make("input", { ariaLabel: `The sheet or layer of ${title}`, placeholder: "Sheet or layer", value: file.part ?? "" });
  part.title = "Needed only if it has several. A star stands for all of them.";
  part.onchange = () => {
    file.part = part.value.trim();
    changed();
  };
  const again = make("button", { type: "button", ariaLabel: `Use again ${title}`, title: "For another of its sheets or layers" }, "Use again");
  again.onclick = () => {
    files.splice(number + 1, 0, { name: file.name, parts: file.parts, isSample: false, role: "" });
    update();
    $(`role-${number + 1}`).focus();
  };
  const name = make("b", {}, title, file.isSample ? " (simulated)" : "");
  return make("li", {}, name, ...(HAS_PARTS.test(file.name) && !file.isSample ? [again, part] : []), select, remove);
}

function update() {
  $("chosen").replaceChildren(...files.map(row));
  changed();
}

// A browser refuses to read a file that has changed on disk since it was chosen.
export async function attach(body, input, file) {
  const missing = ["shp", "shx", "dbf"].filter((suffix) => !file.parts.some((part) => part.name.toLowerCase().endsWith(suffix)));
  if (SHAPEFILE.test(file.name) && missing.length) {
    const message = `a Shapefile is several files. Add its .${missing.join(" and .")} too, and its .prj.`;
    throw { findings: [{ level: "error", source: file.name, message }] };
  }
  for (const part of file.parts) {
    const contents = await part.arrayBuffer().catch(() => {
      const message = "it has changed on disk, or has moved. Drop or choose it again. Everything else is kept.";
      throw { findings: [{ level: "error", source: part.name, message }] };
    });
    body.append(input, new File([contents], file.part ? `${part.name}:${file.part}` : part.name));
  }
}

export function offerFiles(inputs, onChange, onProblem) {
  const first = ["traps", "captures", "habitat", "region", "effort"];
  const names = [...new Set([...first, ...Object.keys(inputs).filter((name) => inputs[name].keywords.includes("file"))])];
  roles = Object.fromEntries(names.map((name) => [name, { title: inputs[name].title, repeats: inputs[name].maxOccurs !== 1 }]));
  roles[NEW_HABITAT] = { title: "Changed habitat, for What if" };
  changed = onChange;
  $("choose").onchange = () => {
    add([...$("choose").files]);
    $("choose").value = "";
  };
  $("analysis").ondragover = (event) => event.preventDefault();
  $("analysis").ondrop = (event) => {
    event.preventDefault();
    add([...event.dataTransfer.files]);
  };
  const fetched = async (name) => new File([await (await call(`static/sample/${name}`)).blob()], name);
  $("sample").onclick = () => Promise.all(["traps.gpkg", "captures.csv", "habitat.gpkg"].map(fetched)).then((own) => add(own, true), onProblem);
}
