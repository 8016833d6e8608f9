// A table that is wider than its box says so, since phones hide their scroll bars.
addEventListener("DOMContentLoaded", () => {
  const watcher = new ResizeObserver((entries) => {
    for (const { target } of entries) {
      target.classList.toggle("scrolls", target.scrollWidth > target.clientWidth + 1);
    }
  });
  for (const box of document.querySelectorAll(".result-table > div, .pst-scrollable-table-container")) {
    watcher.observe(box);
  }
});

// Opened from disk, a link to a notebook would show its JSON. The build keeps a copy of each as a script.
addEventListener("click", (event) => {
  const link = event.target.closest?.("a[href$='.ipynb']");
  if (link?.protocol !== "file:") return;
  event.preventDefault();
  window.saveNotebook = (text) => {
    const href = URL.createObjectURL(new Blob([text], { type: "application/x-ipynb+json" }));
    Object.assign(document.createElement("a"), { href, download: link.pathname.split("/").pop() }).click();
  };
  document.head.append(Object.assign(document.createElement("script"), { src: `${link.href}.js` }));
});

// Opened from disk, the search cannot read the pages for its excerpts.
if (location.protocol === "file:") DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = false;
