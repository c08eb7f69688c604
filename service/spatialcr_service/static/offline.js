// Keeps the field page itself, so that it opens with no signal. Its data is in localStorage.
const FILES = ["field.html", "field.js", "outbox.js", "dom.js", "page.css", "field.css"];
const refresh = async () => (await caches.open("field")).addAll(FILES.map((name) => new Request(name, { cache: "no-cache" })));

addEventListener("install", (event) => event.waitUntil(refresh().then(skipWaiting)));
addEventListener("activate", (event) => event.waitUntil(clients.claim()));
addEventListener("fetch", (event) => {
  if (!FILES.some((name) => new URL(name, location).pathname === new URL(event.request.url).pathname)) return;
  event.respondWith(caches.match(event.request, { ignoreSearch: true }).then((kept) => kept ?? fetch(event.request)));
  if (event.request.mode === "navigate") event.waitUntil(refresh().catch(() => null));
});
