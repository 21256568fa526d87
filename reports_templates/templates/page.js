// The page reads without this script, which adds sorting, and opens the panels that a link or the printer needs.
function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const ascending = heading.getAttribute("aria-sort") !== "ascending";
  const isText = heading.classList.contains("text");
  const keyOf = (row) => {
    const text = row.cells[heading.cellIndex].textContent;
    return isText ? text : parseFloat(text.replace("−", "-").replaceAll(",", ""));
  };
  const order = (a, b) => {
    if (isText) return a.localeCompare(b, undefined, { numeric: true }) * (ascending ? 1 : -1);
    return isNaN(a) || isNaN(b) ? isNaN(a) - isNaN(b) : ascending ? a - b : b - a;
  };
  const rows = Array.from(body.rows, (row) => [keyOf(row), row]).sort((a, b) => order(a[0], b[0]));
  body.append(...rows.map((pair) => pair[1]));
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
}

function reveal(id) {
  const target = document.getElementById(id);
  for (let node = target; node; node = node.parentElement) if (node.tagName === "DETAILS") node.open = true;
  return target;
}

const HEADINGS = ".sortable thead th";
for (const heading of document.querySelectorAll(HEADINGS)) heading.tabIndex = 0;
document.addEventListener("click", (event) => {
  if (event.target.matches(HEADINGS)) sortBy(event.target);
  const link = event.target.closest('a[href^="#"]');
  if (link) reveal(link.hash.slice(1)); // the browser scrolls, having first noted where Back is to return
});
document.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.target.matches(HEADINGS)) sortBy(event.target);
});
addEventListener("hashchange", () => reveal(location.hash.slice(1)));

// The bar of links may take more than one row, and a heading must land below it.
const bar = document.querySelector("nav");
const clearBar = () => (document.documentElement.style.scrollPaddingTop = `${(bar?.offsetHeight ?? 0) + 16}px`);
addEventListener("resize", clearBar);
clearBar();
reveal(location.hash.slice(1))?.scrollIntoView();

// The style sheet prints folded exhibits too, but only in recent browsers.
let folded = [];
addEventListener("beforeprint", () => {
  folded = [...folded, ...document.querySelectorAll("details:not([open], .screen, .screen *)")];
  for (const panel of folded) panel.open = true;
});
addEventListener("afterprint", () => {
  for (const panel of folded.splice(0)) panel.open = false;
});

// The files beside the report cannot be reached through `rssm review`, and a kept version lies deeper.
if (location.pathname === "/report") document.getElementById("files")?.remove();
if (/\/(versions|approved)\/\d{4}-\d\d-\d\d\/\d+\/[^/]*$/.test(location.pathname)) {
  document.querySelector("#files #index")?.setAttribute("href", "../../../index.html");
}

// A version that a rerun replaced keeps its files as they were, so only its folder can say what it now is.
const replaced = location.pathname.match(/\/versions\/(\d{4}-\d\d-\d\d)\/(\d+)\/[^/]*$/);
if (replaced) {
  const banner = Object.assign(document.createElement("div"), { className: "banner", id: "superseded" });
  const words = Object.assign(document.createElement("b"), { textContent: `Version ${replaced[2]} is superseded.` });
  const link = Object.assign(document.createElement("a"), { textContent: "Open the current version." });
  link.href = `../../../${replaced[1]}/report.html`;
  banner.append(words, " ", link);
  document.querySelector("main").prepend(banner);
}
