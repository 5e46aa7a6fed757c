# A spike arrest shields the back end, and a quota holds each tenant to its contract.
swagger: "2.0"
info: {title: Reports, version: "1"}
x-a127-upstream: http://127.0.0.1:8080
x-a127-services:
  shield:
    provider: volos-spikearrest-memory
    options:
      rate: 20ps
      bufferSize: 40
      fairBy: {ref: request.header.x-tenant}   # a tenant that floods waits behind itself
  contract:
    provider: volos-quota-memory
    options:
      timeUnit: day
      allow: 3
      key: {ref: request.header.x-tenant}
paths:
  /reports:
    x-a127-apply:
      contract: {}   # first, so that a tenant with no quota left takes no slot
      shield: {}     # what this refuses is given back to the quota
    get:
      responses: {"200": {description: The reports}}
