// The *book* is this phone's copy of a study: what /studies/{id}/fieldwork gave. These functions only read it.
//
// A *where* is { trip, grid, date, occasion }, as the form has them. A trip is its names, such as { period: "2024" }.
import { unsentEntries, withoutEmpties } from "./outbox.js";

const TRIP_KEYS = ["session", "period"];
const MOST_ENTRIES = 4000;
export const LONGEST_PAUSE_DAYS = 21;

export const distinct = (values) => [...new Set(values.filter(Boolean))];
export const nameKey = (name) => String(name ?? "").replace(/\s/g, "").toLowerCase();
export const dateOf = (properties) => properties.date?.slice(0, 10) ?? "";
export const tripOf = (properties) => withoutEmpties(Object.fromEntries(TRIP_KEYS.map((key) => [key, properties[key]])));
// As in the service, names that differ only in case or spaces are one trip.
export const tripKey = (trip) => (trip ? JSON.stringify(TRIP_KEYS.map((key) => nameKey(trip[key]))) : "");
export const hasNamedTrips = (book) => book.trips.some((trip) => Object.keys(trip.names).length);
export const daysBetween = (earlier, later) => (Date.parse(later) - Date.parse(earlier)) / 86400000;
const entryKey = (entry) => `${entry.collection} ${entry.id}`;

export function withEntries(book, entries) {
  const byKey = new Map(book.entries.map((entry) => [entryKey(entry), entry]));
  for (const entry of entries) {
    const earlier = byKey.get(entryKey(entry));
    if (earlier?.version > entry.version) continue;
    if (entry.properties) byKey.set(entryKey(entry), { ...entry, place: entry.place ?? earlier?.place ?? entry.version });
    else byKey.delete(entryKey(entry));
  }
  return { ...book, entries: [...byKey.values()] };
}

// With no `since`, it is fetched afresh next time, which drops the oldest entries.
export function updated(book, news) {
  const { entries, ...rest } = news;
  const next = withEntries(news.setup ? { ...rest, entries: [], nightsFetched: [] } : { ...book, ...rest }, entries);
  return { ...next, since: next.entries.length > MOST_ENTRIES ? "" : news.state };
}

export const usesOccasion = (book) => book.keys.includes("occasion") && !book.setup.schedule;
export const usesDate = (book) => !usesOccasion(book) || book.keys.includes("date");

// The grids to choose from. Where the traps are one layout, the rows name the places.
export function gridsOf(book) {
  if (book.setup.grids.length) return book.setup.grids.length > 1 ? book.setup.grids : [];
  return distinct(book.trips.flatMap((trip) => trip.visits.map((visit) => visit.grid)));
}

// The newest first, with those that were started on this phone.
export function tripsOf(book, unsent) {
  const started = unsent.filter((entry) => entry.isTrip).map((entry) => ({ names: entry.properties, visits: [] }));
  const isNew = (trip) => !book.trips.some((other) => tripKey(other.names) === tripKey(trip.names));
  return [...started.filter(isNew).reverse(), ...book.trips];
}

// The trip of a list that some names stand for.
export const tripAmong = (trips, names) =>
  trips.find((trip) => JSON.stringify(trip.names) === JSON.stringify(names)) ?? trips.find((trip) => tripKey(trip.names) === tripKey(names));

// A grid's open dates, each with its period; or null if the study has no schedule.
export const scheduleOf = (book, grid) =>
  book.setup.schedule && (book.setup.schedule[grid] ?? (gridsOf(book).length ? {} : Object.values(book.setup.schedule)[0]));

export function trapsAt(book, where) {
  const fits = (own, wanted) => !own || !wanted || own === wanted;
  const isThere = ([, grid, session, period]) => fits(grid, where.grid) && fits(session, where.trip?.session) && fits(period, where.trip?.period);
  return distinct(book.setup.traps.filter(isThere).map(([name]) => name));
}

// The study's own spelling, or null. On grid G1, A3 finds G1-A3.
export function trapNamed(book, where, typed) {
  const [traps, key] = [trapsAt(book, where), nameKey(typed)];
  const exact = traps.find((name) => name === typed) ?? traps.find((name) => nameKey(name) === key);
  const byEnding = traps.filter((name) => nameKey(name.split(/[-_ .:/]/).pop()) === key);
  return exact ?? (key && byEnding.length === 1 ? byEnding[0] : null);
}

export const whereOf = (book, entry) => ({
  trip: book.setup.schedule ? {} : tripOf(entry.properties),
  grid: gridsOf(book).length ? entry.properties.grid ?? entry.grid ?? "" : "",
  date: usesDate(book) ? dateOf(entry.properties) : "",
  occasion: usesOccasion(book) ? String(entry.properties.occasion ?? "") : "",
});

export function propertiesAt(book, where) {
  return withoutEmpties({
    ...where.trip,
    grid: gridsOf(book).length ? where.grid : "",
    date: usesDate(book) ? where.date : "",
    occasion: usesOccasion(book) && where.occasion.trim() ? Number(where.occasion) : "",
  });
}

export const nightKey = (book, where) =>
  JSON.stringify([tripKey(where.trip), where.grid, usesOccasion(book) ? Number(where.occasion) : where.date]);

// An entry that names no grid is on each.
export function isOnTheVisit(book, where, entry) {
  const own = whereOf(book, entry);
  return tripKey(own.trip) === tripKey(where.trip) && (!own.grid || own.grid === where.grid);
}

export function isOnTheNight(book, where, entry) {
  const isThen = usesOccasion(book) ? entry.properties.occasion === Number(where.occasion) : dateOf(entry.properties) === where.date;
  return isThen && isOnTheVisit(book, where, entry);
}

// Where no trip has a name, a long pause parts one from the next.
export function isOnTheTrip(book, where, entry) {
  const isNamed = usesOccasion(book) || hasNamedTrips(book) || Object.keys(where.trip ?? {}).length > 0;
  return isOnTheVisit(book, where, entry) && (isNamed || Math.abs(daysBetween(dateOf(entry.properties), where.date)) <= LONGEST_PAUSE_DAYS);
}

// Every entry as the user means it, the newest first: what the service has, with this phone's changes on top.
export function entriesOf(book, changes) {
  const stored = [...book.entries].sort((one, other) => one.place - other.place);
  const byKey = new Map(stored.map((entry) => [entryKey(entry), entry]));
  for (const unsent of unsentEntries(changes).filter((entry) => !entry.isTrip)) {
    const earlier = byKey.get(entryKey(unsent));
    const properties = earlier ? withoutEmpties({ ...earlier.properties, ...unsent.patch }) : unsent.properties;
    byKey.set(entryKey(unsent), { collection: unsent.collection, id: unsent.id, grid: earlier?.grid, properties, findings: [], unsent });
  }
  return [...byKey.values()].reverse();
}

export const isThere = (entry) => !entry.unsent?.isDeleted;
export const isCapture = (entry) => entry.collection === "captures";
