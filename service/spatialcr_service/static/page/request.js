// What is sent to a process: the files or the study, and the options that it takes.
import { startFrom, valuesOf } from "./boxes.js";
import { attach, files, useFilesOfAStudy } from "./files.js";
import { inputsOf } from "./service.js";

// The study that is being analysed in place of files, if any.
export const source = { study: null };

// The meanings that may be given to a column of each file, with their titles.
export const MEANINGS = {
  traps: { trap: "The trap's name", x: "x, or easting", y: "y, or northing", lon: "Longitude", lat: "Latitude", grid: "The grid" },
  captures: { animal: "The animal's tag", trap: "The trap", occasion: "The night's number", date: "The date", session: "The session", grid: "The grid", species: "The species", fate: "The animal's fate" },
};

// Options that say how to read the study hold for every question. Each process has the others to itself.
export const keyOf = (process, name, ofReading) => (name in ofReading ? name : `${process}.${name}`);

// The keys of the boxes that a study's option fills. Survival has formulas of its own.
function keysOf(name, ofReading) {
  const processes = ["model", "average"].includes(name) ? ["estimate"] : ["estimate", "survival"];
  return processes.map((process) => keyOf(process, name, ofReading));
}

export async function useStudy(study) {
  const ofReading = await inputsOf("check");
  const texts = (value) => [value].flat().filter((one) => one !== false && one !== null && one !== "false").map(String);
  source.study = study;
  useFilesOfAStudy(Boolean(study));
  startFrom(study && Object.entries(study.options).flatMap(([name, value]) => keysOf(name, ofReading).map((key) => [key, texts(value)])));
}

// This is JSON, since only null can take away an option that the study has.
async function withTheStudy(process, form, inputs, ofReading, without) {
  const { id, options } = source.study;
  const own = Object.keys(options).filter((name) => name in inputs && keysOf(name, ofReading).includes(keyOf(process, name, ofReading)));
  const all = { ...Object.fromEntries([...own, ...without.filter((name) => name === "captures")].map((name) => [name, null])), study: id };
  for (const [name, value] of form) {
    if (value instanceof File) all[name] = { value: await value.text(), mediaType: "application/json" };
    else all[name] = inputs[name].maxOccurs === 1 ? value : form.getAll(name);
  }
  return new Blob([JSON.stringify({ inputs: all })], { type: "application/json" });
}

export async function bodyFor(process, { without = [], set = {}, also = [] } = {}) {
  const [inputs, ofReading] = await Promise.all([inputsOf(process), inputsOf("check")]);
  const body = new FormData();
  for (const file of [...files, ...also]) {
    if (file.role in inputs && !without.includes(file.role)) await attach(body, file.role, file);
  }
  for (const name of Object.keys(inputs).filter((name) => !without.includes(name) && !(name in set))) {
    for (const value of valuesOf(keyOf(process, name, ofReading))) body.append(name, value);
  }
  for (const [role, meanings] of Object.entries(MEANINGS).filter(([role]) => body.has(role))) {
    for (const name of Object.keys(meanings)) valuesOf(`${role}:${name}`).forEach((header) => body.append("column", `${name}=${header}`));
  }
  for (const [name, value] of Object.entries(set)) body.set(name, value);
  return source.study ? withTheStudy(process, body, inputs, ofReading, without) : body;
}
