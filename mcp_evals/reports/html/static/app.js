// Every page works without this script. It adds a theme switch, keys and live updates.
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

async function pageOf(response) {
  return new DOMParser().parseFromString(await response.text(), "text/html");
}

// The second click of a double click may land on the next page, and must not press a button there.
document.addEventListener("DOMContentLoaded", () => {
  if (!document.querySelector("#notice")) return;
  for (const button of document.querySelectorAll("form[method=post] button:enabled")) {
    button.disabled = true;
    setTimeout(() => (button.disabled = false), 1000);
  }
});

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
    const response = await fetch(form.action, { method: "POST", body });
    const page = await pageOf(response);
    if (response.ok) {
      document.querySelector("main").replaceWith(page.querySelector("main"));
      history.replaceState(null, "", response.url);
      return (document.querySelector("#refusal") ?? root).scrollIntoView();
    }
    refusal = (page.querySelector("#message") ?? page.body).textContent;
  } catch {
    // The note stays in its field, and the answer can be given again.
  }
  Object.assign(form.querySelector("#unanswered"), { textContent: refusal, hidden: false });
  form.ariaBusy = null;
});

// Two nodes with one identity are the same thing at two moments.
function identity(node) {
  if (node.nodeType !== Node.ELEMENT_NODE) return node.nodeName;
  const own = ["id", "data-row", "name", "action"].map((name) => node.getAttribute(name)).find(Boolean);
  return own ? `${node.nodeName}#${own}` : `${node.nodeName}.${node.classList[0]}`;
}

// Changes only what differs, so that typing, focus, selected text, open folds and scrolling all stay.
function update(shown, fresh) {
  if (shown.nodeType !== Node.ELEMENT_NODE) {
    if (shown.data !== fresh.data) shown.data = fresh.data;
    return;
  }
  if (shown.matches("input:not([type=hidden]), [name=once], select") || shown.isEqualNode(fresh)) return;
  for (const name of new Set([...shown.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (["open", "disabled"].includes(name) || value === shown.getAttribute(name)) continue;
    if (value === null) shown.removeAttribute(name);
    else shown.setAttribute(name, value);
  }
  const coming = [...fresh.childNodes].map((node) => [identity(node), node]);
  const named = new Set(coming.map(([name]) => name).filter((name) => name.lastIndexOf("#") > 0));
  const left = [...shown.childNodes].filter((node) => !node.matches?.("[data-keep]"));
  for (const [name, node] of coming) {
    // The search for its twin passes over no node that is still to come.
    const stop = left.findIndex((one) => identity(one) === name || named.has(identity(one)));
    if (stop >= 0 && identity(left[stop]) === name && (stop === 0 || name !== "#text")) {
      for (const gone of left.splice(0, stop)) gone.remove();
      update(left.shift(), node);
    } else {
      shown.insertBefore(node, left[0] ?? null);
    }
    named.delete(name);
  }
  for (const gone of left) gone.remove();
}

async function follow() {
  const shown = document.querySelector("[data-live]");
  if (!shown) return;
  const began = performance.now();
  try {
    const headers = { "X-Shown-Stamp": shown.dataset.stamp };
    const response = document.hidden ? null : await fetch(shown.dataset.live, { headers });
    if (response && response.status !== 204) {
      const page = await pageOf(response);
      update(shown, page.querySelector("#page"));
      document.title = page.title;
    }
  } catch {
    // The server may be restarting.
  }
  // A page that is slow to make asks less often, and leaves the processor to the run.
  setTimeout(follow, Math.max(1000, 3 * (performance.now() - began)));
}
setTimeout(follow, 500);
