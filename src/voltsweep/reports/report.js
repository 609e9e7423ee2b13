// The page can be read without this.

// MLflow shows it from a blob in a sandboxed frame, where a link to a section does nothing by itself.
addEventListener("click", (event) => {
  const link = event.target.closest('a[href^="#"]');
  if (link && location.protocol === "blob:") {
    event.preventDefault();
    document.getElementById(link.hash.slice(1)).scrollIntoView();
  }
});

// The store may have moved since the page was written. While the page is in its study's folder, it can tell where to.
const folders = decodeURIComponent(location.pathname).split("/");
const study = document.querySelector("h1").textContent;
if (location.protocol === "file:" && folders.at(-1) === "report.html" && folders.at(-2).normalize() === study) {
  const store = folders.slice(0, -2).join("/");
  for (const place of document.querySelectorAll(".store")) {
    place.textContent = /^[\w@%+=:,./-]+$/.test(store) ? store : `'${store.replaceAll("'", `'"'"'`)}'`;
  }
}

const markWide = new ResizeObserver((boxes) => {
  for (const { target } of boxes) target.parentNode.classList.toggle("wide", target.scrollWidth > target.clientWidth);
});
document.querySelectorAll(".scroll").forEach((box) => markWide.observe(box));
