// Sort a table by the heading that is clicked. Empty cells go last either way.
for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const rising = heading.getAttribute("aria-sort") !== "ascending";
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", rising ? "ascending" : "descending");

    const number = (text) => Number(text.replace("inf", "Infinity"));
    const compare = heading.classList.contains("number")
      ? (a, b) => number(a) - number(b) || 0
      : new Intl.Collator(undefined, { numeric: true }).compare;
    const body = heading.closest("table").tBodies[0];
    const rows = [...body.rows].map((row) => [row.cells[heading.cellIndex].textContent, row]);
    rows.sort(([a], [b]) => (a === "") - (b === "") || (rising ? 1 : -1) * compare(a, b));
    body.append(...rows.map(([, row]) => row));
  });
}
