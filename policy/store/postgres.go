package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
)

// IsPostgres reports whether a database's name is a PostgreSQL URL.
func IsPostgres(name string) bool {
	return strings.HasPrefix(name, "postgres://") || strings.HasPrefix(name, "postgresql://")
}

type postgresDialect struct{}

func openPostgres(url string) (*sql.DB, dialect, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		// pgx quotes the URL, and cannot always tell which part of a broken one is the password.
		return nil, nil, errors.New("the PostgreSQL URL cannot be read; check its options and files, and percent-encode any special character in its password")
	}
	config.RuntimeParams["application_name"] = cmp.Or(config.RuntimeParams["application_name"], "gatepost")
	config.DefaultQueryExecMode = pgx.QueryExecModeExec // prepared statements do not survive a transaction pooler
	db := stdlib.OpenDB(*config)
	db.SetMaxOpenConns(6)
	db.SetMaxIdleConns(6)
	db.SetConnMaxIdleTime(5 * time.Minute)
	return db, postgresDialect{}, nil
}

func (postgresDialect) goose() goose.Dialect   { return goose.DialectPostgres }
func (postgresDialect) countTables() string    { return `SELECT COUNT(to_regclass($1))` }
func (postgresDialect) isStandby() string      { return `SELECT pg_is_in_recovery()` }
func (postgresDialect) beginRead() string      { return `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY` }
func (postgresDialect) announce(c *conn) error { return c.exec(`NOTIFY gatepost`) }

// Whatever the server's defaults are, statements after the lock see all that was committed before it,
// the commit is durable, and a replica that dies holding the lock loses it.
func (postgresDialect) beginWrite() string {
	return `BEGIN ISOLATION LEVEL READ COMMITTED;
		SET LOCAL idle_in_transaction_session_timeout = '60s';
		SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
		SELECT 1 FROM gatepost_state FOR UPDATE`
}

// The advisory lock belongs to a transaction, not a session, so it works behind a pooler too.
func (d postgresDialect) prepare(ctx context.Context, db *sql.DB, migrate func() error) error {
	if migrate == nil {
		return nil
	}
	guard, err := db.BeginTx(ctx, nil)
	if err != nil {
		return d.explain(err)
	}
	defer func() { _ = guard.Rollback() }() // it wrote nothing
	if _, err = guard.ExecContext(ctx, `SELECT pg_advisory_xact_lock(hashtext('gatepost migration'))`); err == nil {
		err = migrate()
	}
	if err != nil {
		return d.explain(err)
	}
	return nil
}

func (d postgresDialect) listen(c *conn, notified bool) func(time.Duration) error {
	if notified {
		// A standby refuses this. Waiting is then a plain sleep, and polling does the work.
		_ = (&conn{ctx: c.ctx, sql: c.sql, dialect: d}).exec(`LISTEN gatepost`)
	}
	return func(atMost time.Duration) error {
		ctx, cancel := context.WithTimeout(c.ctx, atMost)
		defer cancel()
		return c.sql.Raw(func(driver any) error {
			if _, err := driver.(*stdlib.Conn).Conn().WaitForNotification(ctx); err != nil && ctx.Err() == nil {
				return d.explain(err)
			}
			return c.ctx.Err()
		})
	}
}

func (postgresDialect) explain(err error) error {
	// No wait mends a wrong password, a missing database or a missing privilege.
	if e, ok := errors.AsType[*pgconn.PgError](err); ok && (strings.HasPrefix(e.Code, "28") || e.Code == "3D000" || e.Code == "42501") {
		return fmt.Errorf("PostgreSQL refused: %s; check the URL and the role's privileges", e.Message)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("no answer in time: %w", err)
	}
	return unavailable(err)
}
