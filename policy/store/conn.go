package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/pressly/goose/v3"
)

// statementTimeout is how long the database may say nothing before it counts as unavailable.
const statementTimeout = 5 * time.Second

// A dialect is all that differs between the databases.
type dialect interface {
	goose() goose.Dialect
	// countTables is a query for how many tables have the name $1.
	countTables() string
	// isStandby is a query for whether the database is a read replica.
	isStandby() string
	// prepare makes the database fit for use, and runs migrate, if any, with no other process migrating.
	prepare(ctx context.Context, db *sql.DB, migrate func() error) error
	beginRead() string
	// beginWrite starts a transaction that holds the one write lock.
	beginWrite() string
	// announce tells listeners of a new revision, once the transaction commits.
	announce(c *conn) error
	// listen returns a function that waits on the connection, and ends early at an announcement if
	// notified is set. It returns nil where the connection is better given back meanwhile.
	listen(c *conn, notified bool) func(atMost time.Duration) error
	// explain adds the next step to an error of the database, and says whether waiting may help.
	explain(err error) error
}

// A conn is one connection, on which no statement waits for long.
type conn struct {
	ctx     context.Context
	sql     *sql.Conn
	dialect dialect
	// failed is the first error, after which nothing runs: SQLite may have rolled back by itself,
	// and a later statement would then commit alone.
	failed error
}

func unavailable(err error) error { return fmt.Errorf("%w: %w", ErrUnavailable, err) }

func (s *Store) connect(ctx context.Context, use func(*conn) error) error {
	dialing, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	c, err := s.db.Conn(dialing)
	if err != nil {
		return s.dialect.explain(err)
	}
	defer c.Close()
	return use(&conn{ctx: ctx, sql: c, dialect: s.dialect})
}

// transaction uses plain statements rather than sql.Tx, so that each has a deadline of its own and
// a failed commit is still rolled back.
func (c *conn) transaction(begin string, body func() error) error {
	committed := false
	defer func() {
		if !committed {
			// This fails only where the transaction or the connection has ended already.
			_ = (&conn{ctx: context.WithoutCancel(c.ctx), sql: c.sql, dialect: c.dialect}).exec("ROLLBACK")
		}
	}()
	if err := c.exec(begin); err != nil {
		return err
	}
	if err := body(); err != nil {
		return cmp.Or(c.failed, err)
	}
	err := c.exec("COMMIT")
	committed = err == nil
	return err
}

func (c *conn) exec(query string, args ...any) error {
	if c.failed != nil {
		return c.failed
	}
	ctx, cancel := context.WithTimeout(c.ctx, statementTimeout+time.Second/2) // just after SQLite's own
	defer cancel()
	if _, err := c.sql.ExecContext(ctx, query, args...); err != nil {
		c.failed = c.dialect.explain(err)
	}
	return c.failed
}

// rows scans each row into the targets and calls use. A long result may take as long as it needs
// while rows keep coming.
func (c *conn) rows(query string, args, into []any, use func() error) error {
	if c.failed != nil {
		return c.failed
	}
	ctx, cancel := context.WithCancelCause(c.ctx)
	defer cancel(nil)
	silence := time.AfterFunc(statementTimeout, func() { cancel(fmt.Errorf("no answer in %v", statementTimeout)) })
	defer silence.Stop()
	failed := func(err error) error {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		c.failed = c.dialect.explain(err)
		return c.failed
	}
	rows, err := c.sql.QueryContext(ctx, query, args...)
	if err != nil {
		return failed(err)
	}
	defer rows.Close()
	for rows.Next() {
		silence.Reset(statementTimeout)
		if err := rows.Scan(into...); err != nil {
			return failed(err)
		}
		if err := use(); err != nil {
			return err
		}
	}
	if err := rows.Err(); err != nil {
		return failed(err)
	}
	return nil
}

// row scans a result of one row. With none, it leaves the targets alone.
func (c *conn) row(query string, args []any, into ...any) error {
	return c.rows(query, args, into, func() error { return nil })
}

// insert writes rows a few to a statement: head, then their values, then tail.
func (c *conn) insert(head, tail string, rows [][]any) error {
	for chunk := range slices.Chunk(rows, 20) {
		query, args := append([]byte(head), " VALUES "...), []any(nil)
		for i, row := range chunk {
			if i > 0 {
				query = append(query, ',')
			}
			for j, value := range row {
				args = append(args, value)
				query = strconv.AppendInt(append(query, "(,"[min(j, 1)], '$'), int64(len(args)), 10)
			}
			query = append(query, ')')
		}
		if err := c.exec(string(query)+" "+tail, args...); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) write(ctx context.Context, body func(*conn) error) error {
	return s.withWriter(ctx, func(c *conn) error {
		return c.transaction(s.dialect.beginWrite(), func() error { return body(c) })
	})
}

func (s *Store) withWriter(ctx context.Context, use func(*conn) error) error {
	if s.options.ReadOnly {
		return unavailable(errors.New("this process only checks, and never writes"))
	}
	if err := s.writer.acquire(ctx); err != nil {
		return err
	}
	defer s.writer.release()
	// A caller who hangs up must not leave the commit in doubt.
	return s.connect(context.WithoutCancel(ctx), use)
}

// A lock is a mutex that gives up.
type lock chan struct{}

func (l lock) acquire(ctx context.Context) error {
	select {
	case l <- struct{}{}:
		return nil
	case <-time.After(2 * statementTimeout):
		return unavailable(errors.New("other changes are taking too long"))
	case <-ctx.Done():
		return unavailable(ctx.Err())
	}
}

func (l lock) release() { <-l }
