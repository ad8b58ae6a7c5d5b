# The factory example. Start it with:
#   JWT_SECRET=$(openssl rand -hex 32) docker compose up --build
# The three share Envoy's network, as in a pod, so only Envoy can reach the other two.
services:
  envoy:
    image: envoyproxy/envoy:v1.40-latest
    command: [envoy, --config-path, /etc/envoy/envoy.yaml, --log-level, warn]
    volumes: ["./envoy/envoy.yaml:/etc/envoy/envoy.yaml:ro"]
    ports: ["127.0.0.1:8080:8080"]

  gatepost:
    build: {context: ., target: gatepost}
    command: [serve, --policy, /policy/policy.yaml, --subject-claim, id]
    environment:
      GATEPOST_JWT_SECRET: ${JWT_SECRET:?set JWT_SECRET to 32 or more random characters}
    volumes: ["./examples/factory:/policy:ro", "data:/data"]
    network_mode: service:envoy
    read_only: true

  app:
    build: {context: ., target: app}
    environment:
      JWT_SECRET: ${JWT_SECRET:?set JWT_SECRET to 32 or more random characters}
    network_mode: service:envoy
    read_only: true

volumes:
  data:
