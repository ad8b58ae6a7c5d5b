# A plant that records scrap. Its roles came from a table of flags, and are written that way.
version: 1

permissions:
  records:
    label: Scrap records
    keys: [register_scrap, view_own_records, view_area_reports, view_global_reports, edit_today_records, delete_records]
  catalogs:
    label: Catalogs
    keys: [manage_catalogs, manage_tolerances, import_catalogs, export_catalogs]
  system:
    label: System
    keys: [view_audit, manage_users, manage_permissions, export_backup]

roles:
  admin:
    permissions: {all: true}
  calidad:
    level: 40
    system: true
    permissions:
      register_scrap: true
      view_own_records: true
      view_area_reports: true
      view_global_reports: true
      edit_today_records: true
      delete_records: true
      manage_catalogs: true
      manage_tolerances: true
      view_audit: true
      import_catalogs: true
      export_catalogs: true
  supervisor:
    level: 30
    system: true
    permissions: {register_scrap: true, view_own_records: true, view_area_reports: true, edit_today_records: true, export_catalogs: true}
  operador:
    level: 20
    system: true
    permissions: '{"register_scrap": true, "view_own_records": true, "delete_records": false}'
  gerente:
    level: 45
    active: false
    permissions: {view_global_reports: true}

users:
  ana: {roles: [admin]}
  carla: {roles: [calidad]}
  sergio: {roles: [supervisor]}
  oscar: {roles: [operador]}
  gema: {roles: [gerente]}

routes:
  # The app narrows this list by x-gatepost-permissions.
  - {match: GET /records, requireAny: [view_own_records, view_area_reports, view_global_reports]}
  - {match: POST /records, require: register_scrap}
  - {match: "PUT /records/{id}", require: edit_today_records}
  - {match: "DELETE /records/{id}", require: delete_records}
  - {match: "* /catalogs/{rest...}", require: manage_catalogs}
  - {match: GET /catalogs/export, require: export_catalogs}
  - {match: POST /catalogs/import, require: import_catalogs}
  - {match: "* /tolerances/{rest...}", require: manage_tolerances}
  - {match: GET /audit, require: view_audit}
  - {match: "* /users/{rest...}", require: manage_users}
  - {match: "* /permissions/{rest...}", require: manage_permissions}
  - {match: GET /backup, require: export_backup}

tests:
  - {user: oscar, request: GET /records, expect: allow}
  - {user: gema, request: GET /records, expect: INSUFFICIENT_PERMISSIONS}
  - {user: sergio, request: PUT /records/1, expect: allow}
  - {user: oscar, request: PUT /records/1, expect: deny}
  - {user: carla, request: DELETE /records/1, expect: allow}
  - {user: oscar, request: DELETE /records/1, expect: deny}
  - {user: sergio, request: GET /catalogs/export, expect: allow}
  - {user: sergio, request: POST /catalogs/import, expect: deny}
  - {user: ana, request: GET /backup, expect: allow}
  - {user: carla, request: GET /backup, expect: deny}
