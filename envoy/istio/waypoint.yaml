# Ambient mode. A waypoint is a pod of its own, so it asks the shared service of ../kubernetes/checks.yaml.
# Traffic that skips the waypoint is not checked, so the second policy lets only the waypoint reach the app.
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata: {name: gatepost, namespace: shop}
spec:
  # The whole waypoint, which must be this app's own. A policy on one Service would miss a second
  # Service over the same pods.
  targetRefs:
    - {group: gateway.networking.k8s.io, kind: Gateway, name: waypoint}
  action: CUSTOM
  provider: {name: gatepost-shared}
  rules:
    - {}
---
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata: {name: only-the-waypoint, namespace: shop}
spec:
  selector: {matchLabels: {app: shop}}
  action: ALLOW
  rules:
    - from:
        - source: {principals: [cluster.local/ns/shop/sa/waypoint]}
