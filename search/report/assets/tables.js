"use strict";
// Sorting of tables. Cells without a value stay last in both directions.
for (const table of document.querySelectorAll("table.sortable")) {
  const headings = [...table.tHead.rows[0].cells];
  const alphabet = new Intl.Collator("en", { numeric: true });
  headings.forEach((heading, column) => {
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const order = heading.classList.contains("n") ? (a, b) => a - b : alphabet.compare;
      const key = (row) => row.cells[column].dataset.value ?? row.cells[column].textContent.replace(/^–$/, "");
      const rows = [...table.tBodies[0].rows].map((row) => [key(row), row]);
      rows.sort(([a], [b]) => (a === "") - (b === "") || sign * order(a, b));
      table.tBodies[0].append(...rows.map(([, row]) => row));
    });
  });
}
