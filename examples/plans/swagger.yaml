# Each API key gets the rate and the quota of its plan.
openapi: 3.1.0
info: {title: Plans, version: "1"}
x-a127-upstream:
  url: http://127.0.0.1:8080
  headers: {X-Client-Id: "{client_id}"}
x-a127-services:
  keys:
    provider: sluice-apikey
    options: {file: keys.yaml}
  guesses:
    provider: volos-spikearrest-memory
    options: {rate: 100ps, burst: 100, key: {ref: client.ip}, beforeAuth: true}
  planRate:
    provider: volos-spikearrest-memory
    options: {rate: {ref: apikey.rate}, useEffectiveCount: true, key: {ref: client_id}}
  planQuota:
    provider: volos-quota-memory
    options:
      timeUnit: month
      timeZone: Europe/Berlin
      allow: {ref: apikey.quota}
      key: {ref: client_id}
      countStatus: [2xx, 404] # our own errors cost the customer nothing
x-a127-apply: {guesses: {}, planRate: {}, planQuota: {}}
security: [{keys: []}]
components:
  securitySchemes:
    keys: {type: apiKey, in: header, name: X-API-Key}
paths:
  /forecast:
    get:
      responses: {"200": {description: The forecast}}
