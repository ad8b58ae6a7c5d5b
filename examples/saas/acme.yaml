version: 1
tenant: acme

roles:
  admin: {permissions: ["gatepost.users:*", "gatepost.roles:*", "gatepost.permissions:*", "gatepost.keys:*", "projects:*", "billing:view"]}
  manager: {permissions: ["gatepost.users:*", "gatepost.roles:create", "gatepost.roles:assign", "projects:manage"]}
  user: {permissions: ["projects:view"]}
  analyst: {level: 30, permissions: ["reports:view"]}

users:
  ann: {roles: [super_admin]}
  ben: {roles: [admin]}
  cy: {roles: [manager]}
  dee:
    roles: [user, {name: analyst, expiresAt: 2099-01-01}]
    grants: [{permission: "reports:export", expiresAt: 2099-01-01}]
  eli: {roles: [user, {name: analyst, expiresAt: 2024-01-01}]}

tests:
  - {user: ann, request: GET /orgs/acme/usage, expect: allow}
  - {user: ann, request: GET /orgs/globex/usage, expect: WRONG_TENANT}
  - {user: ann, request: GET /platform/usage, expect: WRONG_TENANT}
  - {user: cy, request: DELETE /orgs/acme/projects/1, expect: allow}
  - {user: dee, request: DELETE /orgs/acme/projects/1, expect: deny}
  - {user: dee, request: GET /orgs/acme/usage, expect: allow}
  - {user: eli, request: GET /orgs/acme/usage, expect: deny}
  - {user: dee, request: POST /orgs/acme/exports, expect: allow}
  - {roles: [analyst], request: POST /orgs/acme/exports, expect: deny}
