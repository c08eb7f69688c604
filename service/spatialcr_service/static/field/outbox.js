// What the user has done and the service has not yet acknowledged, as a list of *changes* for each study.
//
// A change is { id, study, collection, entry, action, properties, made }. Its action is "add", "change" or "delete" for
// the feature whose id is `entry`, or "trip". Each has a key of its own in the storage, so two tabs lose nothing of each
// other's. Its contents never alter, and only a `refusal` may be added. So it can be sent any number of times.
import { newId } from "../dom.js";
import { forget, keysFrom, recall, remember } from "./storage.js";

const ACTIONS = ["add", "change", "delete", "trip"];
const keyOf = (change) => `outbox ${change.study} ${change.id}`;

export function allChanges() {
  // The page of release b3c640b may still be open in another tab.
  for (const key of keysFrom("entry ")) {
    const { id, study, collection, properties, made } = recall(key, {});
    if (id && keep({ id, study, collection, entry: id, action: "add", properties, made })) forget(key);
  }
  const changes = keysFrom("outbox ").map((key) => recall(key)).filter(Boolean);
  return changes.sort((one, other) => one.made - other.made);
}

// If the storage is full, the copies of studies make way.
function keep(change) {
  if (remember(keyOf(change), change)) return true;
  keysFrom("book ").forEach(forget);
  return remember(keyOf(change), change);
}

// The change, or null if the browser cannot keep it. The order holds even if the clock is put back.
export function record(parts) {
  const made = Math.max(Date.now(), ...allChanges().map((change) => change.made + 1));
  const change = { id: newId(), ...parts, made };
  return keep(change) ? change : null;
}

export const drop = (changes) => changes.forEach((change) => forget(keyOf(change)));

// Another tab may have sent it meanwhile, and it must not come back.
export function setRefusal(change, refusal) {
  if (recall(keyOf(change))) remember(keyOf(change), { ...change, refusal });
}

export const withoutEmpties = (properties) =>
  Object.fromEntries(Object.entries(properties).filter(([, value]) => value !== null && value !== undefined && value !== ""));

// The changes of each entry, taken together. `patch` is what the corrections changed, and `properties` the outcome.
export function unsentEntries(changes) {
  const byEntry = new Map();
  for (const change of changes) {
    const key = `${change.study} ${change.collection} ${change.entry}`;
    byEntry.set(key, [...(byEntry.get(key) ?? []), change]);
  }
  return [...byEntry.values()].map((own) => {
    const [first, last] = [own[0], own[own.length - 1]];
    const patch = Object.assign({}, ...own.filter((change) => change.action === "change").map((change) => change.properties));
    const isNew = first.action === "add" || first.action === "trip";
    return {
      study: first.study,
      collection: first.collection,
      id: first.entry,
      changes: own,
      last,
      isNew,
      isTrip: first.action === "trip",
      isDeleted: own.some((change) => change.action === "delete"),
      patch,
      properties: withoutEmpties({ ...(isNew ? first.properties : first.before), ...patch }),
      refusal: last.refusal,
    };
  });
}

// GeoJSON, so that a GIS opens it as a table. The changes themselves come too, for another phone to send.
export function asFile(changes, titleOf) {
  const features = unsentEntries(changes).map((entry) => ({
    type: "Feature",
    id: entry.id,
    geometry: null,
    properties: {
      ...entry.properties,
      study: titleOf(entry.study),
      collection: entry.collection,
      to_do: entry.isDeleted ? "delete" : entry.isNew ? "add" : "correct",
      refusal: entry.refusal?.message ?? null,
    },
  }));
  return JSON.stringify({ type: "FeatureCollection", features, spatialcr_changes: changes }, null, 1);
}

const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
const isChange = (change) =>
  isObject(change) &&
  [change.id, change.study].every((name) => typeof name === "string" && /^\w+$/.test(name)) &&
  typeof change.entry === "string" &&
  ["captures", "effort", "trips"].includes(change.collection) &&
  ACTIONS.includes(change.action) &&
  Number.isFinite(change.made) &&
  isObject(change.properties);

// Returns how many entries a saved file has. It throws a message if the file is not one.
export function loadFile(text) {
  let changes;
  try {
    changes = JSON.parse(text).spatialcr_changes;
  } catch {
    changes = null;
  }
  if (!Array.isArray(changes) || !changes.every(isChange)) throw new Error("That is not a file of unsent entries from this page.");
  if (!changes.every((change) => keep({ ...change, refusal: undefined }))) throw new Error("This browser has no room for them all. Keep the file.");
  return unsentEntries(changes).length;
}
