package store

import (
	"fmt"
	"strings"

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
	return tx.conn.exec(`INSERT INTO gatepost_history VALUES ($1, $2, $3, $4, $5, $6)`,
		tx.by.Tenant, tx.by.Revision, tx.Now().UnixMicro(), tx.by.Actor, tx.by.Action, strings.Join(summary, ", "))
}
