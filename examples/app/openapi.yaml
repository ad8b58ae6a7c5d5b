# Part of the example app's API, for docs/guide.md. Like many such documents, it is out of date: it lacks GET /me.
openapi: 3.1.0
info: {title: Factory, version: "1"}
paths:
  /login:
    post: {security: []}
  /orders:
    get: {tags: [orders]}
    post: {tags: [orders]}
  /orders/{id}:
    parameters: [{name: id, in: path, required: true, schema: {type: string}}]
    get: {tags: [orders]}
    delete: {tags: [orders]}
  /pricing:
    get: {tags: [pricing]}
