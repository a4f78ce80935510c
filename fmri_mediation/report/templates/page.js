"use strict";

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const missing = (cell) => cell.textContent === "n/a";
  const rows = [...body.rows].sort((one, two) => {
    const [a, b] = [one, two].map((row) => row.cells[heading.cellIndex]);
    if (missing(a) || missing(b)) return missing(a) - missing(b);
    if ("value" in a.dataset) return direction * (a.dataset.value - b.dataset.value);
    return direction * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
  });
  body.append(...rows);
  heading.closest(".scroll").scrollTop = 0;
}

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Int8Array(await new Response(stream).arrayBuffer());
}

function colour(weight, ground) {
  if (weight === 0) return [3.5 * ground, 3.5 * ground, 3.5 * ground];
  const [low, high] = weight > 0 ? [[180, 60, 0], [255, 228, 92]] : [[0, 80, 200], [184, 240, 255]];
  return low.map((value, i) => value + ((high[i] - value) * Math.abs(weight)) / 127);
}

async function startViewer(root) {
  const { shape, origin, steps, views, background, maps } = JSON.parse(root.querySelector("script").textContent);
  const ground = await unpack(background);
  const volumes = await Promise.all(maps.map((map) => unpack(map.data)));
  const choice = root.querySelector("select");
  const offset = ([x, y, z]) => (x * shape[1] + y) * shape[2] + z;
  let point;

  const panels = views.map((axis) => {
    const [across, up] = [0, 1, 2].filter((other) => other !== axis);
    const panel = root.querySelector(".views").appendChild(document.createElement("div"));
    const canvas = panel.appendChild(document.createElement("canvas"));
    const slider = document.createElement("input");
    if (shape[axis] > 1) panel.appendChild(slider);
    const name = ["Sagittal", "Coronal", "Axial"][axis] + " slice";
    const ratio = (shape[across] * steps[across]) / (shape[up] * steps[up]);
    panel.style.flex = `${10 * ratio} 1 0`;
    Object.assign(canvas, { width: shape[across], height: shape[up], role: "img", ariaLabel: name });
    canvas.style.aspectRatio = ratio;
    Object.assign(slider, { type: "range", min: 0, max: shape[axis] - 1, autocomplete: "off", ariaLabel: name });
    slider.addEventListener("input", () => { point[axis] = Number(slider.value); draw(); });
    canvas.addEventListener("click", (event) => {
      const cell = (share, size) => Math.max(0, Math.min(size - 1, Math.floor(share * size)));
      point[across] = cell(event.offsetX / canvas.clientWidth, shape[across]);
      point[up] = cell(1 - event.offsetY / canvas.clientHeight, shape[up]);
      draw();
    });
    return { axis, across, up, canvas, slider };
  });

  function draw() {
    const volume = volumes[choice.selectedIndex];
    for (const { axis, across, up, canvas, slider } of panels) {
      const image = new ImageData(canvas.width, canvas.height);
      const at = [...point];
      for (let row = 0; row < canvas.height; row++) {
        for (let column = 0; column < canvas.width; column++) {
          at[across] = column;
          at[up] = canvas.height - 1 - row;
          const cross = (column === point[across]) !== (at[up] === point[up]);
          const shade = colour(volume[offset(at)], ground[offset(at)]).map((value) => value + 45 * cross);
          image.data.set([...shade, 255], 4 * (row * canvas.width + column));
        }
      }
      canvas.getContext("2d").putImageData(image, 0, 0);
      slider.value = point[axis];
    }
    const place = point.map((index, axis) => Math.round(origin[axis] + index * steps[axis]) + 0).join(", ");
    const weight = (volume[offset(point)] * maps[choice.selectedIndex].top) / 127;
    root.querySelector("output").textContent = `At ${place} mm: ${weight ? weight.toPrecision(2) : "below threshold"}.`;
  }

  function goToPeak() {
    point = [...maps[choice.selectedIndex].peak];
    draw();
  }

  choice.addEventListener("change", goToPeak);
  addEventListener("pageshow", () => setTimeout(goToPeak)); // after Back, a browser may restore the choice
  goToPeak();
}

for (const button of document.querySelectorAll("th button")) {
  button.addEventListener("click", () => sortBy(button.parentNode));
}
const viewer = document.getElementById("viewer");
if (viewer) startViewer(viewer);

const MOST_LOOKED_UP = 1000;

// As the page's other numbers are written: with two significant digits at least.
function written(value, name) {
  if (Number.isNaN(value)) return "n/a";
  if (name === "q" && value < 0.001) return "< 0.001";
  const exponent = value === 0 ? 0 : Number(value.toExponential(1).split("e")[1]);
  const text = exponent < -4 ? value.toExponential(1) : value.toFixed(Math.max(2, 1 - exponent));
  return text.replaceAll("-", "−");
}

async function columnOf({ name, labels, values }) {
  const planes = await unpack(values);
  const bytes = planes.map((_, place) => planes[(place % 4) * (planes.length / 4) + (place >> 2)]);
  const numbers = labels ? new Int32Array(bytes.buffer) : new Float32Array(bytes.buffer);
  const text = (row) => (labels ? (labels[numbers[row]] ?? "") : written(numbers[row], name));
  return { name, length: numbers.length, text };
}

function startLookup(root) {
  const data = JSON.parse(root.querySelector("script").textContent);
  const selects = [...root.querySelectorAll("select")];
  let unpacked;
  selects.forEach((select, place) => {
    const own = data.columns.filter((column) => data.choices[place].includes(column.name));
    const names = [...new Set(own.flatMap((column) => column.labels))];
    for (const name of names.sort((a, b) => a.localeCompare(b, "en", { numeric: true }))) select.add(new Option(name, name));
  });
  root.addEventListener("change", async () => {
    const columns = await (unpacked ??= Promise.all(data.columns.map(columnOf)));
    const chosen = selects.map((select, place) => [select.value, columns.filter((column) => data.choices[place].includes(column.name))]).filter(([name]) => name);
    const rows = [];
    for (let row = 0; chosen.length && row < columns[0].length; row++) {
      if (chosen.every(([name, own]) => own.some((column) => column.text(row) === name))) rows.push(row);
    }
    const line = (tag, texts) => {
      const row = document.createElement("tr");
      for (const text of texts) row.appendChild(document.createElement(tag)).textContent = text;
      return row;
    };
    root.querySelector("thead").replaceChildren(...(rows.length ? [line("th", columns.map((column) => column.name))] : []));
    root.querySelector("tbody").replaceChildren(...rows.slice(0, MOST_LOOKED_UP).map((row) => line("td", columns.map((column) => column.text(row)))));
    const shown = rows.length > MOST_LOOKED_UP ? `The first ${MOST_LOOKED_UP} of ${rows.length}` : rows.length;
    root.querySelector("output").textContent = chosen.length ? `${shown} rows for ${chosen.map(([name]) => name).join(" and ")}, of ${columns[0].length} in all.` : "";
  });
}
document.querySelectorAll(".lookup").forEach(startLookup);

// What is folded away is printed too.
let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  for (const section of folded) section.open = true;
});
addEventListener("afterprint", () => {
  for (const section of folded) section.open = false;
});

// A link into a folded section opens it.
function unfold() {
  const target = location.hash && document.getElementById(decodeURIComponent(location.hash.slice(1)));
  const section = target && target.closest("details.section");
  if (section) {
    section.open = true;
    target.scrollIntoView();
  }
}
addEventListener("hashchange", unfold);
unfold();
