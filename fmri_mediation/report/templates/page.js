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

const chooser = document.getElementById("chooser");
chooser?.addEventListener("change", ({ target: { value: region } }) => {
  const rows = [...document.getElementById(chooser.dataset.table).tBodies[0].rows];
  for (const row of rows) row.hidden = region !== "" && ![0, 1].some((end) => row.cells[end].textContent === region);
  chooser.querySelector("output").textContent = `${rows.filter((row) => !row.hidden).length} of ${rows.length} shown`;
});

// What is folded away is printed too.
let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  for (const section of folded) section.open = true;
});
addEventListener("afterprint", () => {
  for (const section of folded) section.open = false;
});

for (const link of document.querySelectorAll("#contents a")) {
  link.addEventListener("click", () => (document.querySelector(link.hash).open = true));
}
