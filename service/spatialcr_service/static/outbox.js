// Entries wait in the browser's storage, each under its own key, until the service has acknowledged them.
// An entry keeps its id, so sending it twice, or from two tabs, stores it once.
const PREFIX = "spatialcr entry ";

export const recall = (key, otherwise) => JSON.parse(localStorage.getItem(`spatialcr ${key}`)) ?? otherwise;
export const remember = (key, value) => localStorage.setItem(`spatialcr ${key}`, JSON.stringify(value));
export const keep = (entry) => localStorage.setItem(PREFIX + entry.id, JSON.stringify(entry));
export const drop = (entry) => localStorage.removeItem(PREFIX + entry.id);

export function waiting(study) {
  const keys = Object.keys(localStorage).filter((key) => key.startsWith(PREFIX));
  const entries = keys.map((key) => JSON.parse(localStorage.getItem(key)));
  return entries.filter((entry) => entry?.study === study).sort((one, other) => one.made - other.made);
}

// It throws the service's problem, or one with no status if there is no connection.
export async function call(path, { json, seconds = 20, ...options } = {}) {
  const token = recall("token");
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  if (json) Object.assign(headers, { "Content-Type": "application/json" });
  const request = { ...options, headers, body: json && JSON.stringify(json), cache: "no-store" };
  const response = await fetch(`../${path}`, { ...request, signal: AbortSignal.timeout(1000 * seconds) }).catch(() => null);
  if (response?.status === 204) return null;
  const document = await response?.json().catch(() => null);
  if (response?.ok && document) return document;
  throw document?.status ? document : { detail: "No connection." };
}

// Only an answer that names the entry's own id counts, since a hotel's sign-in page also says 200.
export async function send(study) {
  for (const entry of waiting(study).filter((one) => !one.refusal)) {
    const json = { type: "Feature", id: entry.id, geometry: null, properties: entry.properties };
    try {
      const stored = await call(`collections/${study}.${entry.collection}/items`, { method: "POST", json });
      if (stored.id !== entry.id && stored.type !== "FeatureCollection") throw { detail: "No connection." };
      const { [entry.collection]: known = [], ...others } = recall(`${study} stored`, {});
      const added = stored.id ? [stored] : [];
      remember(`${study} stored`, { ...others, [entry.collection]: [...known.filter((one) => one.id !== entry.id), ...added] });
      drop(entry);
    } catch (problem) {
      if (![409, 413, 422].includes(problem.status)) throw problem;
      keep({ ...entry, refusal: problem.findings?.[0]?.message ?? problem.detail });
    }
  }
}
