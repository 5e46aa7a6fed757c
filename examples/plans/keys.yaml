# The keys are demo-free and demo-paid. Make real ones with: sluice key new --file keys.yaml
keys:
  - sha256: e1f4fdb94683a17c8a5d9e6dc6cca27c4a2f827dbe26ede139c17a61127b1f4f
    client_id: free-app
    attributes: {rate: 2pm, quota: 1000}
  - sha256: b6210dbb540c3b8e37146aa7fe4326538e16ce844e802c71ee5d1d8161d0b17b
    client_id: paid-app
    attributes: {rate: 600pm, quota: 1000000}
