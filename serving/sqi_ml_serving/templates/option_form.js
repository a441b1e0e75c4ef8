// The fields of the key and the options, and the question for the one option that a file turns out to need.

const byId = (id) => document.getElementById(id);

// The server compares the key in UTF-8, while a browser sends each character of a header as one byte.
const keyBytes = () => [...new TextEncoder().encode(byId("key")?.value.trim() ?? "")];
const keyHeaders = () => (byId("key") ? { "X-API-Key": String.fromCharCode(...keyBytes()) } : {});

const QUESTIONS = {
  fs: "What is the sampling rate?",
  ppg: "Which channel is the PPG?",
  ecg: "Which channel is the ECG?",
  select: "Which part of the file should be assessed?",
};

const optionControls = () => [...byId("options").querySelectorAll("[name]")];

/** The options that were given, as pairs of a name and a text or a file. */
function readOptions() {
  const valueOf = ({ name, value, inputMode }) => {
    if (name === "epochs" && value === "file") return byId("epochs-file").files[0];
    return inputMode === "decimal" ? value.trim().replace(/^(\d*),(\d{1,2})$/, "$1.$2") : value.trim();
  };
  return optionControls().map((control) => [control.name, valueOf(control)]).filter(([, value]) => value);
}

/** Fill the fields with what `readOptions` gave, and empty the others. */
function writeOptions(options) {
  const values = new Map(options), files = new DataTransfer();
  if (values.get("epochs") instanceof File) {
    files.items.add(values.get("epochs"));
    values.set("epochs", "file");
  }
  for (const control of optionControls()) control.value = values.get(control.name) ?? "";
  if (byId("epochs-file")) {
    byId("epochs-file").files = files.files;
    showEpochsFile();
  }
}

const describeOptions = (options) => options.map(([name, value]) => `${name} = ${value.name ?? value}`).join(", ");
const lacksEpochsFile = () => byId("option-epochs")?.value === "file" && !byId("epochs-file").files.length;
const showEpochsFile = () => { byId("epochs-file").hidden = byId("option-epochs").value !== "file"; };

/** Unfold the options as far as the field of the first one that a message is about. */
function revealOptionIn(message) {
  const control = optionControls().find(({ name }) => message.startsWith(`${name}:`) || message.includes(`\`${name}`));
  for (let fold = control?.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
}

let withdrawQuestion = () => {};

/** Ask for one option: with a button for each of its choices, or else with its own field. */
function ask(name, choices = []) {
  const field = byId(`field-${name}`), control = byId(`option-${name}`), home = new Comment();
  const answerWith = (choice) => {
    const button = Object.assign(document.createElement("button"), { textContent: choice, type: "button" });
    button.addEventListener("click", () => {
      control.value = choice;
      byId("options").requestSubmit();
    });
    return button;
  };
  field.before(home);
  const offered = name === "ecg" ? [...choices, "none"] : choices;
  byId("answers").replaceChildren(...(offered.length ? offered.map(answerWith) : [field]));
  byId("question").querySelector("legend").textContent = QUESTIONS[name] ?? "One more thing is needed";
  byId("question").hidden = byId("common").open = false;
  byId("answers").querySelector("input, select, button").focus();
  withdrawQuestion = () => {
    home.replaceWith(field);
    byId("question").hidden = true;
    withdrawQuestion = () => {};
  };
}

byId("option-epochs")?.addEventListener("change", showEpochsFile);
