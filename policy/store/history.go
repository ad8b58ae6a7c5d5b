package store

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/gatepost-authz/gatepost/policy"
	"github.com/gatepost-authz/gatepost/policy/view"
)

// hasHistory tells the kinds that a rollback restores. Users, grants and keys are never restored.
func hasHistory(kind policy.Kind) bool {
	return kind == policy.KindRoute || kind == policy.KindGroup || kind == policy.KindRole
}

func (tx *Tx) saveHistory(changes []policy.Change) error {
	const named = 3
	var versions []policy.Change
	var summary []string
	for _, change := range changes {
		if !hasHistory(change.Ref.Kind) {
			continue
		}
		if versions = append(versions, change); len(summary) < named {
			verb, record := "changed", change.After
			if change.Before == nil {
				verb = "added"
			} else if record == nil {
				verb, record = "removed", change.Before
			}
			name, _ := view.Of(tx.Scope(), record, tx.Now())
			summary = append(summary, fmt.Sprintf("%s %s %s", verb, change.Ref.Kind, name))
		}
	}
	if versions == nil {
		return nil
	}
	if len(versions) > named {
		summary = append(summary, fmt.Sprintf("and %d more", len(versions)-named))
	}
	if err := tx.conn.insert(`INSERT INTO gatepost_versions (tenant, revision, kind, id, body)`, "", tx.rows(versions)); err != nil {
		return err
	}
	return tx.conn.exec(`INSERT INTO gatepost_history VALUES ($1, $2, $3, $4, $5, $6, $7)`,
		tx.by.Tenant, tx.by.Revision, tx.Now().UnixMicro(), tx.by.Actor, tx.by.ActorTenant, tx.by.Action, strings.Join(summary, ", "))
}

// History returns a page of a tenant's revisions, the newest first, and how many there are in all.
func (s *Store) History(ctx context.Context, tenant string, offset, limit int) (revisions []view.Revision, total int, err error) {
	err = s.connect(ctx, func(c *conn) error {
		if err := c.row(`SELECT COUNT(*) FROM gatepost_history WHERE tenant = $1`, []any{tenant}, &total); err != nil {
			return err
		}
		var r view.Revision
		var at int64
		return c.rows(`SELECT revision, at, actor, actor_tenant, action, summary FROM gatepost_history WHERE tenant = $1 ORDER BY revision DESC LIMIT $2 OFFSET $3`,
			[]any{tenant, limit, offset}, []any{&r.Revision, &at, &r.Actor, &r.ActorTenant, &r.Action, &r.Summary}, func() error {
				r.Time = time.UnixMicro(at).UTC()
				revisions = append(revisions, r)
				return nil
			})
	})
	return revisions, total, err
}

// RecordsAt returns a tenant's routes, groups and roles as they stood at a revision, for [policy.Draft.Restore].
func (s *Store) RecordsAt(ctx context.Context, tenant string, revision int64) (map[policy.Ref]policy.Record, error) {
	records := map[policy.Ref]policy.Record{}
	return records, s.connect(ctx, func(c *conn) error {
		return readRecords(c, func(_ string, ref policy.Ref, record policy.Record) {
			if records[ref] = record; record == nil {
				delete(records, ref)
			}
		}, `SELECT tenant, kind, id, body FROM gatepost_versions WHERE tenant = $1 AND revision <= $2 ORDER BY revision`, tenant, revision)
	})
}
