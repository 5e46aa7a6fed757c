swagger: "2.0"
info: {title: Orders, version: "1"}
x-a127-services:
  perClient:
    provider: volos-spikearrest-memory
    options: {rate: 2pm, burst: 2, key: {ref: client.ip}}
paths:
  /orders/{id}:
    x-a127-apply: {perClient: {}}
    get:
      parameters:
        - {name: id, in: path, required: true, type: integer}
      responses: {"200": {description: The order}}
