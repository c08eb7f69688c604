// The checks of an entry, which need no signal. A *mistake* must be mended. A *doubt* may be overruled.
import {
  LONGEST_PAUSE_DAYS, dateOf, daysBetween, gridsOf, hasNamedTrips, isCapture, isOnTheNight, isOnTheTrip, isThere, nameKey, scheduleOf,
  trapNamed, tripAmong, usesDate, usesOccasion, whereOf,
} from "./book.js";
import { dateInWords, effortInWords, whenInWords } from "./words.js";

const MOST_OCCASIONS = 1000;

export const sexKey = (sex) => ({ female: "f", male: "m", u: "", unknown: "", "?": "" })[nameKey(sex)] ?? nameKey(sex);

// The earlier captures of a tag, the newest first. Tags need only be unique within a grid.
export function capturesOfTag(book, entries, where, tag) {
  const isOnTheGrid = (entry) => !where.grid || [undefined, null, where.grid].includes(entry.properties.grid ?? entry.grid);
  const isOfTheTag = (entry) => isCapture(entry) && isThere(entry) && entry.properties.animal === tag && isOnTheGrid(entry);
  return tag ? [...entries, ...book.setup.tags].filter(isOfTheTag) : [];
}

export const traitOf = (captures, trait) => captures.map((entry) => entry.properties[trait]).find(Boolean) ?? "";

export function mistakeInWhere(book, where) {
  if (!where.trip) return "Pick the trip.";
  if (gridsOf(book).length && !where.grid) return "Pick the grid.";
  const night = where.occasion.trim();
  if (usesOccasion(book) && !(/^\d+$/.test(night) && night >= 1 && night <= MOST_OCCASIONS)) return "Give the night's number, from 1.";
  if (usesDate(book) && !/^(19|20|21)\d\d-\d\d-\d\d$/.test(where.date)) return "Give the date.";
  return null;
}

function doubtsOfWhere({ book, entries, where, today }) {
  const [doubts, schedule] = [[], scheduleOf(book, where.grid)];
  const visits = tripAmong(book.trips, where.trip)?.visits ?? [];
  if (schedule && !(where.date in schedule)) doubts.push("The schedule has no open night on this date for this grid, so the service will refuse it.");
  if (entries.some((entry) => isThere(entry) && isOnTheNight(book, where, entry))) return doubts; // They were settled for the night's first entry.
  if (usesDate(book) && where.date > today) doubts.push(`${dateInWords(where.date)} is still to come.`);
  const isOnThatDate = (entry) => isThere(entry) && dateOf(entry.properties) === where.date && whereOf(book, entry).grid === where.grid;
  const onAnotherTrip = usesDate(book) && entries.find((entry) => isOnThatDate(entry) && !isOnTheTrip(book, where, entry));
  if (onAnotherTrip) doubts.push(`This date has entries on another trip (${whenInWords(book, onAnotherTrip)}).`);
  const onTheTrip = entries.filter((entry) => isThere(entry) && isOnTheTrip(book, where, entry));
  if (usesOccasion(book)) {
    const own = visits.filter((visit) => !where.grid || visit.grid === where.grid);
    const last = Math.max(0, ...own.map((visit) => visit.last_occasion ?? 0), ...onTheTrip.map((entry) => entry.properties.occasion ?? 0));
    if (Number(where.occasion) > last + 1) {
      doubts.push(`${last ? `The last night with a record here is night ${last}` : "There is no record here yet"}, so the nights between would count as empty.`);
    }
  }
  const dates = [...visits.map((visit) => visit.last_date), ...onTheTrip.map((entry) => entry.properties.date?.slice(0, 10))].filter(Boolean).sort();
  const last = dates[dates.length - 1];
  if (usesDate(book) && hasNamedTrips(book) && book.setup.holds_animals && last && daysBetween(last, where.date) > LONGEST_PAUSE_DAYS) {
    doubts.push(`This trip's last record is of ${dateInWords(last)}. Should a new trip be started?`);
  }
  return doubts;
}

function doubtsOfTrap({ book, where, properties: { trap } }) {
  if (!trap || trapNamed(book, where, trap)) return [];
  const elsewhere = book.setup.traps.find(([name]) => nameKey(name) === nameKey(trap));
  const why = elsewhere?.[1] && where.grid && elsewhere[1] !== where.grid ? `is on grid ${elsewhere[1]}` : "is not among this grid's traps";
  return [`Trap ${trap} ${why}, so the service will refuse it.`];
}

function doubtsOfTag({ book, entries, where, properties }) {
  const { animal, species, sex, fate } = properties;
  const isLost = (word) => book.setup.lost_fates.includes(nameKey(word));
  if (!animal) return isLost(fate) ? [] : ["There is no tag, so this animal will be left out of the estimates."];
  const [doubts, earlier] = [[], capturesOfTag(book, entries, where, animal)];
  const tonight = earlier.find((entry) => isOnTheNight(book, where, entry));
  const lost = earlier.find((entry) => isLost(entry.properties.fate));
  if (tonight && book.setup.holds_animals) doubts.push(`Tag ${animal} is there already for this night, at ${tonight.properties.trap ?? "no trap"}.`);
  if (lost) doubts.push(`Tag ${animal} was recorded as ${lost.properties.fate} (${whenInWords(book, lost)}).`);
  const [hadSpecies, hadSex] = [traitOf(earlier, "species"), traitOf(earlier, "sex")];
  if (species && hadSpecies && nameKey(species) !== nameKey(hadSpecies)) doubts.push(`Tag ${animal} was ${hadSpecies} before.`);
  if (sexKey(sex) && sexKey(hadSex) && sexKey(sex) !== sexKey(hadSex)) doubts.push(`Tag ${animal} had the sex ${hadSex} before.`);
  return doubts;
}

// `entries` are all the others. `mayLackATrap` is for the correction of an entry that has none.
export function check(proposed) {
  const { book, entries, where, collection, properties, mayLackATrap } = proposed;
  const mistake = (text) => ({ mistake: text, doubts: [] });
  if (mistakeInWhere(book, where)) return mistake(mistakeInWhere(book, where));
  if (!properties.trap && !mayLackATrap) return mistake("Give the trap.");
  const tonight = entries.filter((entry) => isThere(entry) && isOnTheNight(book, where, entry));
  const atTheTrap = tonight.filter((entry) => entry.properties.trap === properties.trap);
  const noted = atTheTrap.find((entry) => !isCapture(entry) && (!properties.trap || entry.properties.effort < 1));
  const doubts = [...doubtsOfWhere(proposed), ...doubtsOfTrap(proposed)];
  if (collection === "captures") {
    if (proposed.weightIsTyped && !/^(\d+\.?\d*|\.\d+)$/.test(properties[book.weight_field] ?? "0")) return mistake("The weight must be a number.");
    if (noted && properties.trap && (book.setup.holds_animals || noted.properties.effort === 0)) {
      doubts.push(`${properties.trap} is noted as ${effortInWords(noted.properties.effort)} on this night.`);
    }
    if (book.setup.by === "species" && !properties.species) doubts.push("There is no species, by which the study is analysed.");
    return { mistake: null, doubts: [...doubts, ...doubtsOfTag(proposed)] };
  }
  if (noted) return mistake(properties.trap ? `${properties.trap} is noted as ${effortInWords(noted.properties.effort)} already.` : "This night is noted as having no catch already.");
  if ((properties.trap ? atTheTrap : tonight).some(isCapture)) doubts.push(`${properties.trap ?? "This night"} has a capture${properties.trap ? " on this night" : ""}.`);
  return { mistake: null, doubts };
}
