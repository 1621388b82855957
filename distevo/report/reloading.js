// While a run is watched, its page reloads itself, but not under the hand of someone who is using it.

const interval = 1000 * document.querySelector("meta[name=reload]").content;
let lastUse = 0;
for (const kind of ["pointerdown", "pointermove", "keydown", "wheel"]) {
  addEventListener(kind, () => { lastUse = performance.now(); }, { passive: true });
}
setInterval(() => performance.now() - lastUse >= interval && location.reload(), interval);
