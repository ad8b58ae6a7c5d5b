# Each rule of the model, with a near miss beside it. Tenant acme has the users boss and mira.
version: 1
permissions:
  orders:
    keys:
      - orders:view
      - orders:edit
      - orders:approve
      - orders:manage
      - {key: "orders:refund", implies: [orders:edit, loop]}
      - {key: loop, implies: [orders:refund]}
      - ordersx:view
  other: [chat.view, chat.edit, home, "users:read"]
roles:
  everyone: {permissions: [home]}
  viewer: {permissions: {"orders:view": true, "orders:approve": false}}
  boss: {permissions: ["orders:manage"]}
  wild: {permissions: ["orders:*"]}
  refunder: {permissions: '{"loop": true}'}
  chatter: {permissions: [chat.edit, "users:read"]}
  everything: {permissions: {all: true}}
  dormant: {permissions: ["orders:view"], active: false}
  auditor: {permissions: ["gatepost.audit:read"]}
  pinned: {system: true}
defaultRole: everyone
users:
  mira: {roles: [viewer]}
  waiting: {roles: [viewer], status: pending}
  linked: {externalId: idp|7, roles: [viewer]}
  temp:
    roles: [{name: viewer, expiresAt: 2030-01-01}]
    grants: [{permission: "orders:approve", expiresAt: "2030-01-01T02:00:00+02:00"}]
  lapsed: {roles: [{name: viewer, expiresAt: 2020-01-01}]}
  bare: {}
owners:
  orders/1: [mira, bare]
  files/a.b: [mira]
  files/a: [mira]
routes:
  - {match: GET /open, public: true}
  - {match: GET /home, require: home}
  - {match: GET /view, require: "orders:view"}
  - {match: GET /viewx, require: "ordersx:view"}
  - {match: GET /approve, require: "orders:approve"}
  - {match: GET /chat, require: chat.view}
  - {match: GET /people, require: "gatepost.users:read"}
  - {match: GET /all, require: ["orders:view", chat.view]}
  - {match: GET /any, requireAny: ["orders:approve", chat.view]}
  - {match: GET /both, require: "orders:view", requireRole: [Boss, dormant]}
  - {match: "PUT /orders/{id}", require: "orders:manage", own: {permission: "orders:view", resource: "orders/{id}"}, tenant: any}
  - {match: "GET /files/{name}.{type}", own: {resource: "files/{name}"}}
  - {match: "GET /users/{id}", own: {user: "{id}"}}
  - {match: "GET /orgs/{org}", tenant: "{org}", require: "orders:view"}
  - {match: GET /closed, deny: true}
  - {match: "GET /trial/{x}", require: home, shadow: true}
  - {match: GET /trial/secret, require: home}
tests:
  - {roles: [boss], request: GET /view, expect: allow}
  - {roles: [boss], request: GET /approve, expect: INSUFFICIENT_PERMISSIONS}
  - {roles: [wild], request: GET /approve, expect: allow}
  - {roles: [wild], request: GET /viewx, expect: deny}
  - {roles: [refunder], request: GET /view, expect: allow}
  - {roles: [viewer], request: GET /approve, expect: deny}
  - {roles: [chatter], request: GET /chat, expect: allow}
  - {roles: [chatter], request: GET /people, expect: deny}
  - {roles: [everything], request: GET /viewx, expect: allow}
  - {roles: [dormant], request: GET /view, expect: deny}
  - {roles: [], request: GET /home, expect: allow}
  - {request: GET /home, expect: TOKEN_MISSING}
  - {user: waiting, request: GET /view, expect: TOKEN_INVALID}
  - {user: waiting, request: GET /open, expect: allow}
  - {user: lapsed, request: GET /view, expect: deny}
  - {roles: [viewer, chatter], request: GET /all, expect: allow}
  - {roles: [viewer], request: GET /all, expect: deny}
  - {roles: [chatter], request: GET /any, expect: allow}
  - {roles: [viewer], request: GET /any, expect: deny}
  - {roles: [boss], request: GET /both, expect: allow}
  - {roles: [super_admin], request: GET /both, expect: allow}
  - {roles: [everything, dormant], request: GET /both, expect: INSUFFICIENT_ROLE}
  - {user: mira, request: PUT /orders/1, expect: allow}
  - {user: mira, request: PUT /orders/2, expect: NOT_OWNER}
  - {user: bare, request: PUT /orders/1, expect: INSUFFICIENT_PERMISSIONS}
  - {user: mira, tenant: acme, request: PUT /orders/1, expect: deny}
  - {user: mira, request: GET /files/a.txt, expect: allow}
  - {user: mira, request: GET /files/a.b.txt, expect: NOT_OWNER}
  - {user: stranger, request: GET /users/stranger, expect: allow}
  - {user: mira, request: GET /users/Mira, expect: NOT_OWNER}
  - {user: boss, tenant: acme, request: GET /orgs/acme, expect: allow}
  - {user: boss, tenant: acme, request: GET /orgs/default, expect: WRONG_TENANT}
  - {roles: [super_admin], request: GET /orgs/acme, expect: WRONG_TENANT}
  - {user: boss, tenant: acme, request: GET /view, expect: WRONG_TENANT}
  - {user: boss, tenant: acme, request: PUT /orders/2, expect: allow}
  - {roles: [super_admin], request: GET /closed, expect: ROUTE_DENIED}
  - {roles: [super_admin], request: GET /nothing, expect: NO_ROUTE}
  - {request: GET /a/../open, expect: BAD_PATH}
