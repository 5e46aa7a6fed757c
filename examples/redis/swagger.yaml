# Every gateway that serves this file shares one limit.
swagger: "2.0"
info: {title: Shared, version: "1"}
x-a127-upstream: http://127.0.0.1:8080
x-a127-services:
  shield:
    provider: volos-spikearrest-redis
    options:
      url: ${REDIS_URL:-redis://127.0.0.1:6379}
      timeout: 1s
      rate: 3pm
      useEffectiveCount: true
paths:
  /hello:
    x-a127-apply: {shield: {}}
    get:
      responses: {"200": {description: A greeting}}
