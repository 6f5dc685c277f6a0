// Shiny waits a quarter of a second after a key, which is half the time that an answer may take.
Shiny.inputBindings.bindingNames["shiny.textInput"].binding.getRatePolicy = () => ({
  policy: "debounce",
  delay: 60,
});

Shiny.addCustomMessageHandler("mistakes", (mistakes) => {
  for (const [id, text] of Object.entries(mistakes)) {
    const input = document.getElementById(id);
    if (!input) continue;
    document.getElementById(`${id}_mistake`).textContent = text;
    input.setAttribute("aria-invalid", Boolean(text));
    if (text) input.closest("details")?.setAttribute("open", "");
  }
});

// With no server, the form could change and its answer could not.
$(document).on("shiny:disconnected", () => {
  document.getElementById("results").textContent =
    "The planner has stopped. Run swsim planner again.";
});
