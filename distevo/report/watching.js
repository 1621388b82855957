// While a run is watched, its page brings itself up to date in place, so that the reader loses nothing.
// A page that is opened as a file cannot fetch itself. But it can load itself in a hidden frame, which then reports.

const COURIER = "distevo-courier";
const isCourier = window.name === COURIER && parent !== window;
const page = document.querySelector("main");

if (isCourier) parent.postMessage(page.outerHTML, location.protocol === "file:" ? "*" : "/");
else sendCourier();

function sendCourier() {
  if (!page.dataset.reload) return;
  setTimeout(() => {
    const courier = element("iframe", { name: COURIER, hidden: true, src: `${location.pathname}?${Date.now()}` });
    const hear = (event) => { if (event.source === courier.contentWindow) bringUpToDate(event.data); };
    addEventListener("message", hear);
    courier.onload = () => setTimeout(() => {  // also if the file was missing for a moment
      removeEventListener("message", hear);
      courier.remove();
      sendCourier();
    }, 500);
    document.body.append(courier);
  }, 1000 * page.dataset.reload);
}

function bringUpToDate(html) {
  const fresh = new DOMParser().parseFromString(html, "text/html").querySelector("main");
  if (!fresh || fresh.dataset.written === page.dataset.written) return;
  const inView = [...page.querySelectorAll("h2, details, img, canvas, table")]
    .map((node) => [node, node.getBoundingClientRect()]).filter(([, box]) => box.bottom > 0 && scrollY > 0);
  keepingFocus(() => morph(page, fresh));
  explore();
  const [anchor, before] = inView.find(([node]) => node.isConnected) ?? [];
  if (anchor) scrollBy(0, anchor.getBoundingClientRect().top - before.top);
}

/** Make a node like a fresh one, and keep every node that can stay. What is open stays open. */
function morph(node, fresh) {
  if (node.nodeType !== Node.ELEMENT_NODE) {
    if (node.data !== fresh.data) node.data = fresh.data;
    return;
  }
  if (node.id === "explorer") return;  // which `explore` has filled
  for (const name of new Set([...node.getAttributeNames(), ...fresh.getAttributeNames()])) {
    if (name === "open" || node.getAttribute(name) === fresh.getAttribute(name)) continue;
    if (fresh.hasAttribute(name)) node.setAttribute(name, fresh.getAttribute(name));
    else node.removeAttribute(name);
  }
  const spare = [...node.childNodes];
  const children = [...fresh.childNodes].map((child) => {
    const place = spare.findIndex((old) => old.nodeName === child.nodeName && old.id === child.id);
    if (place < 0) return child;
    morph(spare[place], child);
    return spare.splice(place, 1)[0];
  });
  for (const old of spare) old.remove();
  children.forEach((child, place) => {
    if (node.childNodes[place] !== child) node.insertBefore(child, node.childNodes[place] ?? null);
  });
}

// On paper nothing can be opened, so everything is.
addEventListener("beforeprint", () => {
  const closed = [...page.querySelectorAll("#failures details:not([open])")];
  for (const each of closed) each.open = true;
  addEventListener("afterprint", () => { for (const each of closed) each.open = false; }, { once: true });
});

if (!isCourier) explore();
