swagger: "2.0"
x-a127-upstream: http://127.0.0.1:8080
x-a127-services:
  token: {provider: sluice-jwt, options: {jwksUrl: "https://login.example.com/keys", issuer: "https://login.example.com", audience: shop}}
paths:
  /shop:
    get: {security: [{token: [read]}]}
