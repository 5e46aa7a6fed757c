# An Apigee policy file, unchanged, with a fault rule in place of the proxy's.
swagger: "2.0"
info: {title: Prices, version: "1"}
x-a127-upstream: http://127.0.0.1:8080
x-a127-services:
  perApp:
    provider: volos-spikearrest-memory
    options: {policy: SA-PerApp.xml}
x-a127-faults:
  rules:
    - fault: SpikeArrestViolation
      policy: SA-PerApp
      body: {error: slow down, limit: "{ratelimit.SA-PerApp.allowed.count}"}
paths:
  /price:
    x-a127-apply: {perApp: {}}
    get:
      responses: {"200": {description: The price}}
