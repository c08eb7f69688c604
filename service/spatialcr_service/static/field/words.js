// How the page says things.
import { gridsOf, hasNamedTrips, usesOccasion, whereOf } from "./book.js";

const EFFORTS = { 0: "closed", 0.5: "sprung" };

export const counted = (number, one, several = `${one}s`) => `${number} ${number === 1 ? one : several}`;
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function dayInWords(date, parts = { weekday: "short" }) {
  const noon = new Date(`${date}T12:00`);
  return Number.isNaN(noon.getTime()) ? date || "no date" : noon.toLocaleDateString("en-GB", { day: "numeric", month: "short", ...parts });
}

export const dateInWords = (date) => dayInWords(date, { year: "numeric" });
export const effortInWords = (effort) => EFFORTS[effort] ?? `effort ${effort}`;

export function entryInWords(book, { collection, properties }) {
  const { trap, animal, species, sex, fate, effort, remarks } = properties;
  if (collection === "effort") return trap ? `${trap}: ${effortInWords(effort)}` : "a night with no catch";
  const weight = properties[book.weight_field];
  const parts = [animal ?? "no tag", species, sex, weight && `weight ${weight}`, fate !== "released" && fate, remarks];
  return `${trap ?? "No trap"}: ${parts.filter(Boolean).join(", ")}`;
}

// A study whose only trip has no name needs no word for it.
export function tripInWords(book, trip) {
  const names = [trip.period, trip.session].filter(Boolean).join(", ");
  return names || (hasNamedTrips(book) ? "first" : "");
}

export const nightInWords = (book, where) => (usesOccasion(book) ? `night ${where.occasion || "?"}` : dayInWords(where.date));

export function visitInWords(book, where) {
  const trip = where.trip && tripInWords(book, where.trip);
  return [gridsOf(book).length && where.grid && `grid ${where.grid}`, trip && `trip ${trip}`].filter(Boolean).join(", ");
}

export const whereInWords = (book, where) => [visitInWords(book, where), nightInWords(book, where)].filter(Boolean).join(", ");

export const whenInWords = (book, entry) => whereInWords(book, whereOf(book, entry));

// A finding's first sentence says what was found. The rest is a remedy for whoever runs the analysis.
export const cautionInWords = (message) => capitalised(message.replace(/^secr-auto: /, "").replace(/([.?]) [A-Z].*$/, "$1"));

const VERY_ROUGH_CV = 0.5;
const figure = (value) => Number(value.toPrecision(3)).toLocaleString("en-GB", { maximumSignificantDigits: 3 });

// One row of a plan: the figure, and the sentences that go with it.
export function densityInWords(row, target) {
  const caught = `${counted(row.animals, "animal")} and ${counted(row.recaptures, "recapture")} in ${counted(row.nights, "night")}`;
  if (row.cv === null) return { figure: "", about: `It is too early for an estimate, with ${caught}.` };
  const more = row.nights_needed - row.nights;
  const precision = `Its CV is ${Math.round(100 * row.cv)}%`;
  let advice = `${precision}, which meets your ${target}%.`;
  if (row.cv > VERY_ROUGH_CV) advice = `${precision}, so it is only a rough guess.`;
  else if (row.nights_needed === null) advice = `${precision}. ${row.reason}`;
  else if (more) advice = `${precision}; about ${counted(more, "more night")} would bring it to ${target}%.`;
  if (row.nights === 1 && !row.recaptures) advice += " After one night it rests on the chance of capture that other grids or trips showed.";
  return {
    figure: `About ${figure(row.density_per_ha)} animals per ha`,
    about: `It is probably between ${figure(row.lower)} and ${figure(row.upper)} (95% interval), from ${caught}. ${advice}`,
  };
}
