# A web shop. Whoever signs in is a customer, with no user to create first.
version: 1

permissions:
  shop:
    label: Shop
    keys: [MANAGE_PRODUCTS, MANAGE_ORDERS, MANAGE_CATEGORIES, MANAGE_COUPONS, MANAGE_SECTIONS]

roles:
  customer: {}
  Store Manager: {level: 30, permissions: [MANAGE_PRODUCTS, MANAGE_ORDERS, MANAGE_CATEGORIES]}
  Marketing Manager: {level: 30, permissions: [MANAGE_COUPONS, MANAGE_SECTIONS]}
  administrator: # runs the shop, and cannot edit roles
    level: 60
    permissions: [MANAGE_PRODUCTS, MANAGE_ORDERS, MANAGE_CATEGORIES, MANAGE_COUPONS, MANAGE_SECTIONS]
defaultRole: customer

users:
  olga: {roles: [super_admin]}
  abe: {roles: [administrator]}
  sam: {roles: [Store Manager]}
  mae: {roles: [Marketing Manager]}

routes:
  - {match: "GET /products/{rest...}", public: true}
  - {match: "* /products/{rest...}", require: MANAGE_PRODUCTS}
  - {match: "GET /categories/{rest...}", public: true}
  - {match: "* /categories/{rest...}", require: MANAGE_CATEGORIES}
  - {match: "GET /sections/{rest...}", public: true}
  - {match: "* /sections/{rest...}", require: MANAGE_SECTIONS}
  - {match: "* /coupons/{rest...}", require: MANAGE_COUPONS}
  - {match: POST /orders, authenticated: true}
  - {match: "* /orders/{rest...}", require: MANAGE_ORDERS}
  - {match: "GET,PUT /customers/{id}", requireRole: administrator, own: {user: "{id}"}}

tests:
  - {request: GET /products/7, expect: allow}
  - {request: PUT /products/7, expect: TOKEN_MISSING}
  - {user: sam, request: PUT /products/7, expect: allow}
  - {user: mae, request: PUT /products/7, expect: deny}
  - {user: mae, request: POST /coupons, expect: allow}
  - {user: sam, request: POST /coupons, expect: deny}
  - {roles: [], request: POST /orders, expect: allow}
  - {roles: [], request: GET /orders, expect: deny}
  - {user: mae, request: PUT /customers/mae, expect: allow}
  - {user: mae, request: PUT /customers/sam, expect: NOT_OWNER}
  - {user: abe, request: GET /customers/sam, expect: allow}
  - {user: abe, request: DELETE /customers/sam, expect: NO_ROUTE}
