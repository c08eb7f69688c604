// Keeps the field page itself, so that it opens with no signal. Its data is in localStorage.
// The files are always fetched together, so that the page never runs with parts of two versions.
const CACHE = "field page";
const SCRIPTS = ["main", "state", "book", "checks", "outbox", "storage", "sync", "view", "words"];
const FILES = [
  ...["field.html", "dom.js", "page.css", "field/style.css", "field/icon.png", "field/manifest.json"],
  ...SCRIPTS.map((name) => `field/${name}.js`),
];
const refresh = async () => (await caches.open(CACHE)).addAll(FILES.map((name) => new Request(name, { cache: "no-cache" })));

async function takeOver() {
  for (const name of await caches.keys()) if (name !== CACHE) await caches.delete(name);
  await clients.claim();
}

addEventListener("install", (event) => event.waitUntil(refresh().then(() => skipWaiting())));
addEventListener("activate", (event) => event.waitUntil(takeOver()));
addEventListener("message", (event) => event.waitUntil(refresh().catch(() => null))); // The page has finished loading.
addEventListener("fetch", (event) => {
  const { pathname } = new URL(event.request.url);
  if (!FILES.some((name) => new URL(name, location).pathname === pathname)) return;
  event.respondWith(caches.match(pathname, { cacheName: CACHE }).then((kept) => kept ?? fetch(event.request)));
});
