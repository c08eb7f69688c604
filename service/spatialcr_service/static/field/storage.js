// What the browser keeps. The entries that wait are in outbox.js; all that is here can be fetched or typed again.
export const PREFIX = "spatialcr ";

export function recall(key, otherwise = null) {
  try {
    return JSON.parse(localStorage.getItem(PREFIX + key)) ?? otherwise;
  } catch {
    return otherwise;
  }
}

export const keysFrom = (start) =>
  Object.keys(localStorage).filter((key) => key.startsWith(PREFIX + start)).map((key) => key.slice(PREFIX.length));
export const forget = (key) => localStorage.removeItem(PREFIX + key);

// Whether there was room.
export function remember(key, value) {
  try {
    localStorage.setItem(PREFIX + key, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}

// The studies that this browser has opened, each with the token that reaches it.
export const knownStudies = () => keysFrom("known ").map((key) => recall(key)).filter(Boolean);
export const knownStudy = (id) => recall(`known ${id}`);

// An address that only reads does not take the place of one that writes, which unsent entries may need.
export function knowStudy(study) {
  const earlier = knownStudy(study.id);
  const keepsItsToken = earlier?.mayWrite && !earlier.isRefused && !study.mayWrite && earlier.token !== study.token;
  remember(`known ${study.id}`, keepsItsToken ? { ...earlier, title: study.title } : study);
}

// Release b3c640b kept one token for all the studies that it listed.
export function adoptEarlierStudies() {
  const listed = recall("studies", []);
  for (const { id, title } of listed) if (!knownStudy(id)) knowStudy({ id, title, token: recall("token", ""), mayWrite: true });
  if (listed.length === 1 && !recall("study")) remember("study", listed[0].id);
  for (const key of keysFrom("")) if (/^(studies|token|\S+ (setup|stored|tags|plan|form))$/.test(key)) forget(key);
}
