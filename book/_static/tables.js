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
