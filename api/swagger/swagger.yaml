swagger: "2.0"
info:
  title: Hello, with a spike arrest
  version: "0.1.0"
basePath: /
produces: [application/json]

x-a127-services:
  myspikearrest:
    provider: volos-spikearrest-memory
    options:
      timeUnit: minute
      allow: 10
      bufferSize: 10      # early requests wait for their turn; the eleventh is refused

paths:
  /hello:
    x-swagger-router-controller: hello_world
    x-a127-apply:
      myspikearrest:
        key: {helper: spikearrest, function: setKey}    # api/helpers/spikearrest.go
        weight: 2
        allow: 12         # 12 a minute at weight 2: one request every 10 seconds
    get:
      operationId: hello  # api/controllers/hello_world.go
      parameters:
        - {name: name, in: query, type: string, maxLength: 100}
      responses:
        "200":
          description: A greeting
          schema:
            type: object
            properties:
              message: {type: string}
        "429":
          description: Too many requests with this name
