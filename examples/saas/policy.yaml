# The platform: one route table and one list of permissions, for every tenant.
version: 1

permissions:
  projects:
    label: Projects
    keys: ["projects:view", "projects:create", "projects:delete", "projects:manage"]
  billing:
    label: Billing
    keys: ["billing:view", "reports:view", "reports:export"]

users:
  operator: {name: Platform operator, roles: [super_admin]}

routes:
  - {match: GET /me, tenant: any, authenticated: true}
  - {match: "GET /orgs/{org}/projects", tenant: "{org}", require: "projects:view"}
  - {match: "POST /orgs/{org}/projects", tenant: "{org}", require: "projects:create"}
  - {match: "DELETE /orgs/{org}/projects/{id}", tenant: "{org}", require: "projects:delete", usersOnly: true}
  - {match: "GET /orgs/{org}/usage", tenant: "{org}", requireAny: ["billing:view", "reports:view"]}
  - {match: "POST /orgs/{org}/exports", tenant: "{org}", require: ["reports:view", "reports:export"]}
  - {match: GET /platform/usage, require: "billing:view"}

tests:
  - {user: operator, request: GET /platform/usage, expect: allow}
  - {user: operator, request: GET /orgs/acme/projects, expect: WRONG_TENANT}
  - {user: operator, request: GET /me, expect: allow}
  - {request: GET /me, expect: TOKEN_MISSING}
