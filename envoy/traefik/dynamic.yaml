# Traefik in front of one app, asking Gatepost about every request. For the file provider.
http:
  routers:
    app:
      rule: PathPrefix(`/`)
      middlewares: [gatepost] # before any that rewrites the path
      service: app
  middlewares:
    gatepost:
      forwardAuth:
        address: http://127.0.0.1:9193/forward-auth
        # If true, a client's X-Forwarded-Uri that a load balancer passes on would be what is checked.
        trustForwardHeader: false
        # Strips every matching header from the request, then copies Gatepost's.
        authResponseHeadersRegex: (?i)^x[-_]gatepost[-_]
  services:
    app:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:3000
