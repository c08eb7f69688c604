// Findings, reports and downloads. Users' text only ever goes into textContent.
import { make } from "../dom.js";
import "../report.js";
import { call } from "./service.js";

const MOST_ROWS = 8;

export function showFindings(list, findings) {
  list.replaceChildren(...findings.map(({ level, message, source, rows = [], session, group }) => {
    const more = rows.length > MOST_ROWS ? ` and ${rows.length - MOST_ROWS} more` : "";
    const place = [source, rows.length && `row${rows.length > 1 ? "s" : ""} ${rows.slice(0, MOST_ROWS).join(", ")}${more}`, session && `session ${session}`, group];
    return make("li", { className: level }, [place.filter(Boolean).join(", "), message].filter(Boolean).join(": "));
  }));
}

// Returns the findings that it showed. A request that was called off is no problem.
export function showProblem(list, problem) {
  if (problem.name === "AbortError") return [];
  const errors = (problem.findings ?? []).filter((finding) => finding.level === "error");
  const shown = errors.length ? errors : [{ level: problem.level ?? "error", message: problem.detail ?? String(problem) }];
  showFindings(list, shown);
  return shown;
}

// A report becomes part of this page, with styles of its own, so that it scrolls and prints with it.
// Its script is not taken: a parsed one would not run.
export function showReport(holder, html, { isBare = false } = {}) {
  const root = holder.shadowRoot ?? holder.attachShadow({ mode: "open" });
  holder.stopListening?.();
  root.replaceChildren();
  if (html === null) return;
  const page = new DOMParser().parseFromString(html, "text/html");
  const parts = [...page.querySelector("main, body > h1").parentNode.querySelectorAll(":scope > :not(script)")];
  const content = parts.flatMap((part) => (part.tagName === "MAIN" ? [...part.children] : [part]));
  const kept = content.filter((part) => !(isBare && part.matches("h1, .origin, footer")));
  root.append(page.querySelector("style"), make("div", { className: "report" }, ...kept));
  holder.stopListening = spatialcrReport.enliven(root);
}

export function downloadLink(path, name, onProblem, text = name) {
  const anchor = make("a", { href: path, download: name }, text);
  anchor.onclick = async (event) => {
    if (!sessionStorage.getItem("token")) return;
    event.preventDefault();
    const blob = await call(path).then((response) => response.blob(), onProblem);
    if (blob) make("a", { href: URL.createObjectURL(blob), download: name }).click();
  };
  return anchor;
}
