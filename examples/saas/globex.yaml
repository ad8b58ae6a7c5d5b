version: 1
tenant: globex

users:
  gus: {roles: [super_admin]}
  ann: {roles: [user]} # not acme's ann

tests:
  - {user: gus, request: POST /orgs/globex/projects, expect: allow}
  - {user: ann, request: POST /orgs/globex/projects, expect: INSUFFICIENT_PERMISSIONS}
