# A support desk. Gatepost is its login service: the owner comes from setup, and staff hold
# direct grants and no roles.
version: 1

permissions:
  chat:
    label: Chat
    sortOrder: 1
    keys:
      - {key: "chat:view", label: Read conversations, type: view}
      - {key: "chat:edit", label: Answer and close conversations, type: edit}
  contacts:
    label: Contacts
    sortOrder: 2
    keys:
      - {key: contacts.view, label: See contacts, type: view}
      - {key: contacts.edit, label: Change contacts, type: edit}

users:
  nia: {name: Nia, email: nia@example.com, grants: ["chat:edit", contacts.view]}
  raj: {name: Raj, email: raj@example.com, grants: ["chat:view"]}
  lou: {name: Lou, email: lou@example.com, grants: [contacts.edit]}
  tom: {name: Tom, email: tom@example.com, grants: ["chat:edit"], status: inactive}

routes:
  - {match: "GET /chats/{rest...}", require: "chat:view"}
  - {match: "* /chats/{rest...}", require: "chat:edit"}
  - {match: "GET /contacts/{rest...}", require: contacts.view}
  - {match: "* /contacts/{rest...}", require: contacts.edit}
  - {match: "POST /contacts/{id}/chats", require: ["chat:edit", contacts.view]}
  - {match: "* /billing/{rest...}", requireRole: super_admin}

tests:
  - {user: nia, request: GET /chats, expect: allow} # edit gives view
  - {user: raj, request: POST /chats/1/reply, expect: INSUFFICIENT_PERMISSIONS}
  - {user: nia, request: GET /contacts/7, expect: allow}
  - {user: lou, request: PUT /contacts/7, expect: allow}
  - {user: nia, request: PUT /contacts/7, expect: deny}
  - {user: nia, request: POST /contacts/7/chats, expect: allow}
  - {user: raj, request: POST /contacts/7/chats, expect: deny}
  - {user: nia, request: POST /chats/1/reply, expect: allow}
  - {user: tom, request: POST /chats/1/reply, expect: TOKEN_INVALID}
  - {roles: [super_admin], request: GET /billing, expect: allow}
  - {roles: [admin], request: GET /billing, expect: INSUFFICIENT_ROLE}
