// Every page works without this script. It adds a theme switch, keys and live progress.
const root = document.documentElement;
if (localStorage.getItem("theme")) root.dataset.theme = localStorage.getItem("theme");

document.addEventListener("click", (event) => {
  if (!event.target.closest("#theme")) return;
  const dark = root.dataset.theme ? root.dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  root.dataset.theme = dark ? "light" : "dark";
  localStorage.setItem("theme", root.dataset.theme);
});

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
  if (event.target.matches("input, textarea, select")) {
    if (event.target.matches("[data-key]") && ["Enter", "Escape"].includes(event.key)) {
      event.preventDefault();
      event.target.blur();
    }
    return;
  }
  const target =
    event.key === "/"
      ? document.querySelector("input[type=search]")
      : [...document.querySelectorAll("[data-key]")].find((one) => one.dataset.key === event.key.toLowerCase());
  // A key that is held down must not answer cases unread.
  if (!target || event.repeat) return;
  event.preventDefault();
  if (target.matches("button")) target.click();
  else target.focus();
});

async function fetchPage(...request) {
  const response = await fetch(...request);
  return { ok: response.ok, url: response.url, page: new DOMParser().parseFromString(await response.text(), "text/html") };
}

// A review queue answers in place. Until the next case is shown, further answers are dropped.
document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.matches("[data-queue]")) return;
  event.preventDefault();
  if (form.ariaBusy) return;
  form.ariaBusy = "true";
  let refusal = "The dashboard did not answer. Is it still running?";
  try {
    const body = new URLSearchParams(new FormData(form, event.submitter));
    const { ok, url, page } = await fetchPage(form.action, { method: "POST", body });
    if (ok) {
      document.querySelector("main").replaceWith(page.querySelector("main"));
      history.replaceState(null, "", url);
      return scrollTo(0, 0);
    }
    refusal = (page.querySelector("#message") ?? page.body).textContent;
  } catch {
    // The note stays in its field, and the answer can be given again.
  }
  Object.assign(form.querySelector("#refusal"), { textContent: refusal, hidden: false });
  form.ariaBusy = null;
});

async function follow() {
  const live = document.querySelector("[data-live]");
  if (!live) return;
  try {
    const fresh = (await fetchPage(location.href)).page.querySelector("[data-live]");
    if (!fresh || fresh.dataset.live !== live.dataset.live) return location.reload();
    live.replaceWith(fresh);
  } catch {
    // The server may be restarting.
  }
  setTimeout(follow, 1000);
}
setTimeout(follow, 500);
