-- One body of SQL serves SQLite and PostgreSQL. Times are microseconds since 1970.

-- +goose Up

-- One row. Every change locks it, so revisions commit in order and with no gaps.
CREATE TABLE gatepost_state (
    id           INTEGER PRIMARY KEY CHECK (id = 1),
    revision     BIGINT NOT NULL,
    stamp        TEXT NOT NULL,
    last_audit   BIGINT NOT NULL,
    setup_closed INTEGER NOT NULL
);
INSERT INTO gatepost_state VALUES (1, 0, '', 0, 0);

-- A random stamp for each revision. A replica that does not find its own here follows another
-- history, as after a restore.
CREATE TABLE gatepost_revisions (
    revision BIGINT PRIMARY KEY,
    stamp    TEXT NOT NULL,
    at       BIGINT NOT NULL
);

-- The policy, as JSON. A deleted record keeps its row with no body, for replicas to notice.
CREATE TABLE gatepost_records (
    tenant   TEXT NOT NULL,
    kind     TEXT NOT NULL,
    id       TEXT NOT NULL,
    revision BIGINT NOT NULL,
    body     TEXT,
    PRIMARY KEY (tenant, kind, id)
);
CREATE INDEX gatepost_records_by_revision ON gatepost_records (revision);

-- The revisions that changed routes, groups or roles, and every version of those records.
CREATE TABLE gatepost_history (
    tenant       TEXT NOT NULL,
    revision     BIGINT NOT NULL,
    at           BIGINT NOT NULL,
    actor        TEXT NOT NULL,
    actor_tenant TEXT NOT NULL,
    action       TEXT NOT NULL,
    summary      TEXT NOT NULL,
    PRIMARY KEY (tenant, revision)
);
CREATE TABLE gatepost_versions (
    tenant   TEXT NOT NULL,
    revision BIGINT NOT NULL,
    kind     TEXT NOT NULL,
    id       TEXT NOT NULL,
    body     TEXT,
    PRIMARY KEY (tenant, revision, kind, id)
);

-- What `serve --policy` last applied.
CREATE TABLE gatepost_files (
    tenant TEXT PRIMARY KEY,
    digest TEXT NOT NULL,
    body   TEXT NOT NULL
);

CREATE TABLE gatepost_audit (
    id           BIGINT PRIMARY KEY,
    tenant       TEXT NOT NULL,
    at           BIGINT NOT NULL,
    revision     BIGINT NOT NULL,
    actor        TEXT NOT NULL,
    actor_tenant TEXT NOT NULL,
    action       TEXT NOT NULL,
    kind         TEXT NOT NULL,
    target       TEXT NOT NULL,
    code         TEXT NOT NULL,
    detail       TEXT NOT NULL,
    before_json  TEXT,
    after_json   TEXT
);
CREATE INDEX gatepost_audit_by_tenant ON gatepost_audit (tenant, id);

-- Secrets have tables of their own, so that a check-only database role can be kept from them.
CREATE TABLE gatepost_passwords (
    tenant  TEXT NOT NULL,
    user_id TEXT NOT NULL,
    hash    TEXT NOT NULL,
    PRIMARY KEY (tenant, user_id)
);
CREATE TABLE gatepost_private_keys (
    id    TEXT PRIMARY KEY,
    pkcs8 TEXT NOT NULL
);

CREATE TABLE gatepost_login_failures (
    id      TEXT PRIMARY KEY,
    address TEXT NOT NULL,
    at      BIGINT NOT NULL
);
CREATE INDEX gatepost_login_failures_by_address ON gatepost_login_failures (address, at);
