const SLOT_OPERATION = ["operations", "slots", "answer_slot"];
const [button, outcome] = ["create", "created"].map((id) => document.getElementById(id));

const ui = SwaggerUIBundle({
  url: "openapi.json",
  dom_id: "#reference",
  deepLinking: true,
  tryItOutEnabled: true,
  defaultModelsExpandDepth: 0,
  // Or Swagger UI would send the document's address to an outside validator.
  validatorUrl: null,
  onComplete() {
    if (!location.hash) ui.layoutActions.show(SLOT_OPERATION, true);
    button.disabled = false;
  },
});

/** Run the example of PUT /v1/networks/{id}, with the token that was given to "Authorize". */
async function createExample() {
  const { parameters, requestBody } = ui.specSelectors.specJson().toJS().paths["/v1/networks/{id}"].put;
  const id = parameters[0].example;
  const token = ui.authSelectors.authorized().getIn(["token", "value"]);
  const response = await fetch(`v1/networks/${id}`, {
    method: "PUT",
    headers: { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }) },
    body: JSON.stringify(requestBody.content["application/json"].example),
  });
  if (!response.ok) throw new Error((await response.json()).detail);
  return `The network "${id}" is ready. Press "Execute" under any route.`;
}

button.addEventListener("click", async () => {
  outcome.textContent = await createExample().catch((error) => `It was not created: ${error.message}`);
});
