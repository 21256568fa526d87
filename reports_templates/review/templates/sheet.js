// The table, which works like a spreadsheet: one cell has the focus, and typing opens a box in it.
const sheet = byId("sheet");
const TYPED = ["factor", "apriori", "weight", "rate"];
const CLEARED = [...TYPED, "exclude", "average", "year"];
const WITH_CLAIMS = ["exclude", "ratio", "claims"];
const MOVES = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
const JUMPS = { PageUp: [-10, 0], PageDown: [10, 0], Home: [0, -Infinity], End: [0, Infinity] };
const ROW = /<tr[ >].*?<\/tr>/gs;
const drawn = { html: "", layout: "", row: null, column: 1, heldBack: null };

const typingBox = () => sheet.querySelector("input");
const indexOf = (text) => (/^\d+$/.test(text ?? "") ? Number(text) : null);

function currentCell() {
  const row = [...sheet.querySelectorAll("tr")].find((each) => each.dataset.row === drawn.row);
  const cell = row?.cells[drawn.column];
  return cell?.dataset.action ? cell : [...sheet.querySelectorAll("tbody tr > td:nth-child(2)[data-action]")].pop();
}

function showSheet(html, scope) {
  drawn.heldBack = typingBox() ? [html, scope] : null;
  if (drawn.heldBack || html === drawn.html) return;
  const old = sheet.querySelector(".scroll");
  const layout = JSON.stringify([scope.line, scope.tab]);
  const [top, left] = layout === drawn.layout ? [old.scrollTop, old.scrollLeft] : [1e6, 0];
  const hadFocus = sheet.contains(document.activeElement);
  redraw(html);
  Object.assign(drawn, { html, layout });
  sheet.querySelector(".scroll").scrollTo(left, top);
  const cell = currentCell() || sheet.querySelector("[data-action]");
  if (cell) cell.tabIndex = 0;
  if (hadFocus) cell?.focus({ preventScroll: true });
}

// A pick changes few rows, and a large triangle is slow to draw, so the others are left as they are.
function redraw(html) {
  if (html.replace(ROW, "<tr>") !== drawn.html.replace(ROW, "<tr>")) {
    sheet.innerHTML = html;
    return;
  }
  const [before, after] = [drawn.html.match(ROW), html.match(ROW)];
  sheet.querySelector("[tabindex='0']")?.removeAttribute("tabindex");
  sheet.querySelectorAll("tr").forEach((row, at) => {
    if (after[at] !== before[at]) row.outerHTML = after[at];
  });
}

function goTo(cell) {
  sheet.querySelector("[tabindex='0']")?.removeAttribute("tabindex");
  Object.assign(drawn, { row: cell.parentElement.dataset.row, column: cell.cellIndex });
  cell.tabIndex = 0;
  cell.focus({ preventScroll: true });
}

// The headings and the rows of averages stay in place, so a cell must be scrolled clear of them.
function reveal(cell) {
  const scroll = sheet.querySelector(".scroll");
  const [box, frame, head, foot, side] = [cell, scroll, ...["thead", "tfoot", "th"].map((tag) => sheet.querySelector(tag))]
    .map((element) => element.getBoundingClientRect());
  const past = (before, after) => Math.min(before, 0) || Math.max(after, 0);
  const right = frame.left + scroll.clientWidth - (cell.closest(".ratios") ? box.width : 0); // clear of the tail
  if (cell.cellIndex) scroll.scrollLeft += past(box.left - side.right, box.right - right);
  const bottom = foot.height ? foot.top : frame.top + scroll.clientHeight;
  if (cell.closest("tbody")) scroll.scrollTop += past(box.top - head.bottom, box.bottom - bottom);
}

// Goes as far as asked, over the cells that hold something.
function move(cell, [down, across]) {
  const line = down ? [...sheet.querySelectorAll("tr")].map((row) => row.cells[cell.cellIndex]) : [...cell.parentElement.cells];
  const stops = line.filter((each) => each?.dataset.action);
  const next = stops[Math.min(Math.max(stops.indexOf(cell) + down + across, 0), stops.length - 1)];
  goTo(next);
  reveal(next);
}

function changeOf(cell, values) {
  const { action, at } = cell.dataset;
  const row = cell.parentElement.dataset.row;
  if (action === "weight") {
    const [name, basis] = JSON.parse(cell.closest("table").dataset.columns)[at];
    return { action, origin: indexOf(row), name, basis, values };
  }
  if (cell.closest(".rates")) return { action, name: row, values };
  return { action, origin: indexOf(row), age: indexOf(at), name: row, values };
}

function press(cell) {
  const action = cell.dataset.action;
  if (action === "claims") showClaims(cell);
  else if (action === "weight") edit(changeOf(cell, ["100"]));
  else if (action === "take") edit({ ...changeOf(cell, [cell.lastChild.textContent]), action: "rate" });
  else if (["exclude", "average", "year"].includes(action)) edit(changeOf(cell, []));
}

async function showClaims(cell) {
  const { origin, age, action } = changeOf(cell, []);
  if (!WITH_CLAIMS.includes(action)) return;
  tell("Looking for the claims…");
  if (!(await post("claims", { origin, age: age + (action !== "claims") })).refused) openDialog("claims");
}

function startTyping(cell, text) {
  const box = Object.assign(document.createElement("input"), { value: text ?? "", ariaLabel: "New figure" });
  box.dataset.was = text === undefined ? cell.textContent : "";
  if (text === undefined) box.value = cell.textContent;
  cell.append(box);
  box.focus();
  if (text === undefined) box.select();
  box.addEventListener("blur", () => document.hasFocus() && stopTyping(true));
}

function stopTyping(keep) {
  const box = typingBox();
  if (!box || box.readOnly) return;
  box.readOnly = true; // removing the box blurs it, which would come here again
  const cell = box.parentElement;
  if (keep && box.value !== box.dataset.was) edit(changeOf(cell, [box.value]));
  if (document.activeElement === box) cell.focus({ preventScroll: true });
  box.remove();
  // Not at once: a click on another cell may be on its way.
  if (drawn.heldBack) setTimeout(() => drawn.heldBack && showSheet(...drawn.heldBack), 200);
}

sheet.addEventListener("mousedown", (event) => {
  const cell = event.target.closest("[data-action]");
  if (!cell || event.target.matches("input")) return;
  event.preventDefault();
  goTo(cell);
  // On the press, not the release, since the table may be drawn again between the two.
  if (event.button || event.ctrlKey) return;
  if (event.detail < 2) press(cell);
  else if (["factor", "apriori", "rate"].includes(cell.dataset.action)) startTyping(cell);
  else if (cell.dataset.action === "exclude") press(cell);
});

sheet.addEventListener("contextmenu", (event) => {
  const cell = event.target.closest("[data-action]");
  if (!WITH_CLAIMS.includes(cell?.dataset.action)) return;
  event.preventDefault();
  showClaims(cell);
});

sheet.addEventListener("keydown", (event) => {
  const cell = event.target.closest("[data-action]");
  if (!cell || event.ctrlKey || event.metaKey || event.altKey) return;
  const { key } = event;
  const action = cell.dataset.action;
  if (typingBox()) {
    if (!["Enter", "Tab", "Escape", "ArrowUp", "ArrowDown"].includes(key)) return;
    stopTyping(key !== "Escape");
    const onward = action === "factor" ? MOVES.ArrowRight : MOVES.ArrowDown;
    if (key !== "Escape") move(cell, key === "Tab" ? [0, event.shiftKey ? -1 : 1] : MOVES[key] || onward);
  } else if (MOVES[key] || JUMPS[key]) move(cell, MOVES[key] || JUMPS[key]);
  else if (TYPED.includes(action) && /^[-+−\d.,]$/.test(key)) startTyping(cell, key);
  else if (CLEARED.includes(action) && ["Delete", "Backspace"].includes(key)) edit(changeOf(cell, [""]));
  else if (action === "weight" && key === "F2") startTyping(cell, "");
  else if (["factor", "apriori", "rate"].includes(action) && ["F2", "Enter", " "].includes(key)) startTyping(cell);
  else if (key === "Enter" || key === " ") press(cell);
  else if (key.toLowerCase() === "c") showClaims(cell);
  else return;
  event.preventDefault();
});

// A spreadsheet copies a row with tabs between its cells, and a column with line breaks.
document.addEventListener("paste", (event) => {
  const cell = document.activeElement.closest("#sheet [data-action]");
  if (!cell) return;
  const rows = event.clipboardData.getData("text/plain").replace(/[\r\n]+$/, "").split(/\r\n|\r|\n/).map((row) => row.split("\t"));
  const values = rows.flat();
  if (typingBox() && values.length === 1) return;
  event.preventDefault();
  stopTyping(false);
  if (!TYPED.includes(cell.dataset.action)) tell("Paste into the Selected row, or into the A priori column.", true);
  else if (rows.length > 1 && values.length > rows.length) tell("Copy one row or one column, not a block.", true);
  else if (values.some((value) => value.trim())) edit(changeOf(cell, values)); // a blank leaves its cell as it is
});

document.addEventListener("copy", (event) => {
  const cell = document.activeElement.closest("#sheet [data-action]");
  if (!cell || typingBox()) return;
  event.preventDefault();
  const figures = [...cell.parentElement.cells].slice(1).map((each) => each.lastChild?.textContent ?? "");
  event.clipboardData.setData("text/plain", figures.join("\t").replaceAll("−", "-").replaceAll("–", "").trimEnd());
  tell("The row is copied.");
});
