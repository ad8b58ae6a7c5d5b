# A starter policy. Check it with `gatepost test`, and run it with `gatepost serve --policy`.
# For completion in an editor, save the output of `gatepost schema`.
version: 1

permissions:
  orders:
    label: Orders
    keys: ["orders:view", "orders:create", "orders:manage"] # manage gives the other two

roles:
  # Nobody can hand out what they do not hold, so admin has the app's permissions too.
  # Editing routes and owners is left to super_admin.
  admin:
    permissions:
      - orders:*
      - gatepost.users:*
      - gatepost.roles:*
      - gatepost.permissions:*
      - gatepost.groups:*
      - gatepost.keys:*
      - gatepost.policy:*
      - gatepost.routes:read
      - gatepost.owners:read
      - gatepost.audit:read
      - gatepost.decisions:read
  clerk:
    level: 20
    permissions: ["orders:view", "orders:create"]

# A user's id is the subject of their tokens.
# users:
#   mira: {roles: [clerk]}

# No route means no entry.
routes:
  - {match: GET /healthz, public: true}
  - {match: "GET /orders/{rest...}", require: "orders:view"}
  - {match: POST /orders, require: "orders:create"}
  - {match: "PUT,PATCH,DELETE /orders/{id}", require: "orders:manage"}

tests:
  - {request: GET /healthz, expect: allow}
  - {request: GET /orders, expect: TOKEN_MISSING}
  - {roles: [clerk], request: POST /orders, expect: allow}
  - {roles: [clerk], request: DELETE /orders/42, expect: deny}
  - {roles: [admin], request: DELETE /orders/42, expect: allow}
