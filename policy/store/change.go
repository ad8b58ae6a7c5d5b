package store

import (
	"context"
	"crypto/rand"
	"encoding/json"

	"github.com/gatepost-authz/gatepost/policy"
)

// An Edit says who changes which tenant, and what the audit log calls the change.
type Edit struct {
	// Operator names whoever runs Gatepost itself, for whom no rule of authority holds.
	Operator string
	Tenant   string
	Action   string
	// File is set when the change comes from a policy file.
	File bool
}

// A Tx is a draft of the newest policy, under the database's write lock.
type Tx struct {
	*policy.Draft
	conn *conn
}

// Change runs edit, judges the draft, and commits it. When it returns the new snapshot, the change
// is durable and audited, and decides the next check in this process.
func (s *Store) Change(ctx context.Context, e Edit, edit func(*Tx) error) (*policy.Snapshot, error) {
	if err := s.takeTurn(ctx); err != nil {
		return nil, err
	}
	defer s.endTurn()
	var next *version
	// A caller who hangs up must not leave the commit in doubt.
	err := s.write(context.WithoutCancel(ctx), func(c *conn) error {
		base, err := s.catchUp(c)
		if err != nil {
			return err
		}
		next = s.current.Load()
		tx := &Tx{Draft: base.Draft(e.Tenant, s.options.Now()), conn: c}
		if err := edit(tx); err != nil {
			return err
		}
		snapshot, changes, err := tx.Commit(policy.Actor{Operator: e.Operator != "", File: e.File})
		if err != nil || len(changes) == 0 {
			return err
		}
		next = &version{snapshot, rand.Text()}
		return tx.save(e, e.Operator, next, changes)
	})
	if err != nil {
		return nil, err
	}
	s.current.Store(next)
	return next.snapshot, nil
}

func (tx *Tx) save(e Edit, actor string, next *version, changes []policy.Change) error {
	c, revision, at := tx.conn, next.snapshot.Revision(), tx.Now()
	var records [][]any
	closesSetup := 0
	for _, change := range changes {
		records = append(records, []any{e.Tenant, revision, string(change.Ref.Kind), change.Ref.ID, jsonOrNull(change.After)})
		if u, ok := change.After.(*policy.User); ok && e.Tenant == policy.DefaultTenant {
			if _, owner := u.Assignments.Find(policy.SuperAdmin); owner {
				closesSetup = 1
			}
		}
	}
	return firstError(
		func() error {
			return c.insert(`INSERT INTO gatepost_records (tenant, revision, kind, id, body)`,
				`ON CONFLICT (tenant, kind, id) DO UPDATE SET revision = excluded.revision, body = excluded.body`, records)
		},
		func() error { return tx.saveHistory(e, actor, revision, changes, records) },
		func() error { return c.audit(changeEntries(e, actor, tx.Scope(), next.snapshot, changes, at)...) },
		func() error {
			return c.exec(`INSERT INTO gatepost_revisions VALUES ($1, $2, $3)`, revision, next.stamp, at.UnixMicro())
		},
		func() error {
			return c.exec(`UPDATE gatepost_state SET revision = $1, stamp = $2, setup_closed = setup_closed | $3`, revision, next.stamp, closesSetup)
		},
		func() error { return c.dialect.announce(c) },
	)
}

func firstError(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// jsonOrNull is only given records and views, which always encode.
func jsonOrNull(value any) any {
	if value == nil {
		return nil
	}
	data, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return string(data)
}
