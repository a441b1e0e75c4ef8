// Sends the chosen file with its options, and shows the report or the problem that comes back.

let file = null;
let request = null; // aborts the upload that is under way
let reportHtml = "";

/** Each report gets a new frame that is in view from the start, so its charts know their width. */
function showReport(html) {
  reportHtml = html;
  byId("save").hidden = byId("print").hidden = !html;
  if (!html) return byId("result").replaceChildren();
  const frame = Object.assign(document.createElement("iframe"), { id: "report", title: "Report", allow: "clipboard-write *" });
  frame.sandbox = "allow-scripts allow-downloads allow-modals";
  frame.srcdoc = `${html}<script>${byId("frame-script").textContent}<\/script>`;
  byId("common").open = false;
  byId("result").replaceChildren(frame);
}

async function assess() {
  request?.abort();
  const { signal } = (request = new AbortController());
  const options = readOptions(), body = new FormData();
  body.append("file", file);
  for (const [name, value] of options) body.append(name, value);
  withdrawQuestion();
  showReport("");
  byId("name").textContent = file.name;
  byId("name").hidden = byId("again").hidden = false;
  byId("used").textContent = options.length ? `Options: ${describeOptions(options)}` : "No options are set.";
  if (lacksEpochsFile()) {
    byId("common").open = true;
    return say("Choose the file of epochs, or set the epochs to none.", true);
  }
  say("Assessing…");
  try {
    const response = await fetch("v1/report", { method: "POST", body, headers: keyHeaders(), signal });
    const text = await response.text();
    if (signal.aborted) return;
    if (!response.ok) return showProblem(response, text);
    say("");
    showReport(text);
  } catch {
    if (signal.aborted) return;
    say("The upload failed. Send one file, not a folder, within the server's size limit. If a file has changed since you chose it, choose it again.", true);
  }
}

/** Options belong to one file: its rate would silently spoil the next. A button brings them back. */
function setOptionsAside() {
  const earlier = readOptions(), button = byId("reuse");
  writeOptions([]);
  if (!earlier.length) return;
  button.textContent = `Use the earlier options: ${describeOptions(earlier)}`;
  button.hidden = false;
  button.onclick = () => {
    button.hidden = true;
    writeOptions(earlier);
    assess();
  };
}

function choose(files) {
  if (!files.length) return;
  if (files.length > 1) say("Drop one file. Zip a recording that has several.", true);
  else {
    if (file) setOptionsAside();
    [file] = files;
    assess();
  }
  byId("status").scrollIntoView({ block: "nearest" });
}

function drag(type, files) {
  byId("drop").classList.toggle("over", type === "dragover");
  if (type === "drop") choose(files);
}

for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (event.target === byId("epochs-file")) return drag("dragleave"); // that field takes its own
    event.preventDefault();
    drag(type, [...event.dataTransfer.files]);
  });
}
addEventListener("message", ({ source, data }) => {
  if (!source || source !== byId("report")?.contentWindow) return;
  if (data.drag) drag(data.drag, data.files);
  else byId("report").style.setProperty("--height", `${data.height}px`);
});
byId("file").addEventListener("change", ({ target }) => {
  choose([...target.files]);
  target.value = ""; // so that the same file can be chosen again
});
byId("options").addEventListener("submit", (event) => {
  event.preventDefault();
  if (file) assess();
});
byId("save").addEventListener("click", () => {
  saveAs(new Blob([reportHtml], { type: "text/html" }), downloadName(file.name, "report.html"));
});
byId("print").addEventListener("click", () => byId("report").contentWindow.postMessage("print", "*"));
