"""The field page on a small phone, as a crew sees and touches it."""

from playwright.sync_api import expect
from serving import PATIENCE_S

expect.set_options(timeout=1000 * PATIENCE_S)
SCREEN = {"width": 375, "height": 553}
"""What Safari leaves of an iPhone SE."""
TEXT_FIELDS = ("trap", "animal", "species", "weight", "remarks")

# The phone's clock can be put on, and so can the time between two taps. What Safari 15.0 lacks is taken away.
AS_AN_OLD_PHONE = """
const later = (name) => Number(localStorage.getItem(name) ?? 0);
const [now, stamp] = [Date.now, Object.getOwnPropertyDescriptor(Event.prototype, "timeStamp").get];
Date.now = () => now() + later("days on") * 86400000 + later("to noon");
Object.defineProperty(Event.prototype, "timeStamp", { get() { return stamp.call(this) + (window.pauses ?? 0); } });
if (!localStorage.getItem("to noon")) localStorage.setItem("to noon", new Date().setHours(12, 0, 0, 0) - now());
for (const [owner, ...names] of [
  [AbortSignal, "timeout", "any"], [window, "structuredClone", "BroadcastChannel"], [Crypto.prototype, "randomUUID"],
  [Array.prototype, "findLast", "findLastIndex", "toSorted", "toReversed", "with"], [Object, "groupBy"],
  [Navigator.prototype, "storage", "locks"], [HTMLFormElement.prototype, "requestSubmit"],
]) for (const name of names) delete owner[name];
"""
READ_THE_FORM = """() => {
  const isShown = (field) => field.offsetParent && (field.type !== "radio" || field.checked);
  const fields = [...document.getElementById("entry").elements].filter((field) => field.name && isShown(field));
  const study = document.getElementById("studies").selectedOptions[0].textContent;
  return { study, ...Object.fromEntries(fields.map((field) => [field.name, field.value])) };
}"""
TAP_TWICE = """(button) => {
  button.scrollIntoView({ block: "center" });
  const { x, y, width, height } = button.getBoundingClientRect();
  const taps = [0, 1].map(() => new MouseEvent("click", { bubbles: true }));
  button.dispatchEvent(taps[0]);
  const under = document.elementFromPoint(x + width / 2, y + height / 2);
  if (under?.closest("button")) under.dispatchEvent(taps[1]);
}"""


class Phone:
    def __init__(self, browser, estimates=False, **options):
        self.context = browser.new_context(viewport=SCREEN, has_touch=True, is_mobile=True, **options)
        self.context.set_default_timeout(1000 * PATIENCE_S)
        self.context.add_init_script(AS_AN_OLD_PHONE)
        if not estimates:
            self.context.route("**/processes/plan/execution", lambda route: route.abort())
        self.errors, self.page = [], None
        self.new_tab()

    def new_tab(self):
        self.page = self.context.new_page()
        self.page.on("pageerror", self.errors.append)
        self.page.on("dialog", lambda dialog: dialog.accept())

    def open(self, base, token, title=None):
        self.page.goto(f"{base}static/field.html#{token}")
        if title:
            self.shows("#studies option:checked", title)
            expect(self.page.locator("#work")).to_be_visible()

    def keep_the_page(self):
        self.page.evaluate("navigator.serviceWorker.ready.then(() => null)")

    def shows(self, selector, text):
        expect(self.page.locator(selector)).to_contain_text(text)

    def is_shown(self, selector):
        return self.page.locator(selector).is_visible()

    def has_sent_everything(self):
        self.come_back()
        expect(self.page.locator("#status")).to_have_text("Everything is sent.")

    def form(self):
        """The study, and each field that is on the screen."""
        return self.page.evaluate(READ_THE_FORM)

    def set(self, **values):
        for name, value in values.items():
            if name in ("trip", "grid"):
                self.page.select_option(f"[name={name}]", value)
            elif name in ("sex", "fate", "effort"):
                self.page.locator(f"#{name} label", has=self.page.locator(f"[value='{value}']")).tap()
            else:
                self.page.fill(f"[name={name}]", str(value))

    def tap(self, target, twice=False):
        """After a pause, so that it is no double tap with the one before."""
        button = self.page.locator(target) if isinstance(target, str) else target
        self.page.evaluate("window.pauses = (window.pauses ?? 0) + 1000")
        if twice:
            button.evaluate(TAP_TWICE)
        else:
            button.tap()

    def add(self, **values):
        self.set(**values)
        self.tap("#add")

    def start_trip(self, name):
        self.set(trip="new", period=name)
        self.tap("#start-trip")

    def tap_beside(self, text, action):
        row = self.page.locator("#catch li, #elsewhere li", has_text=text)
        self.tap(row.get_by_role("button", name=action))

    def come_back(self):
        """As after the screen was locked."""
        self.page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")

    def pass_midnight(self):
        self.page.evaluate("localStorage.setItem('days on', Number(localStorage.getItem('days on')) + 1)")

    def today(self):
        return self.page.evaluate("new Date(Date.now()).toLocaleDateString('sv')")


def stored(study, collection="captures"):
    """Each feature's properties, without the empty ones and the findings."""
    return [
        {name: value for name, value in one["properties"].items() if value is not None and name != "findings"}
        for one in study.items(collection)
    ]
