swagger: "2.0"
x-a127-upstream: http://127.0.0.1:8080
x-a127-services:
  pages: {provider: volos-cache-memory, options: {ttl: 1500}}
paths:
  /shop:
    get: {x-a127-apply: {pages: {}}}
