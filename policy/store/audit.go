package store

import (
	"cmp"
	"encoding/json"
	"strings"
	"time"

	"github.com/gatepost-authz/gatepost/policy"
	"github.com/gatepost-authz/gatepost/policy/view"
)

func changeEntries(e Edit, actor string, before *policy.Scope, next *policy.Snapshot, changes []policy.Change, at time.Time) []view.AuditEntry {
	entries := make([]view.AuditEntry, len(changes))
	for i, change := range changes {
		oldName, was := view.Of(before, change.Before, at)
		name, is := view.Of(next.Scope(e.Tenant), change.After, at)
		entries[i] = view.AuditEntry{
			Tenant: e.Tenant, Time: at, Revision: next.Revision(), Actor: actor, Action: e.Action,
			Kind: change.Ref.Kind, Target: cmp.Or(name, oldName), Code: policy.OK, Before: rawJSON(was), After: rawJSON(is),
		}
	}
	return entries
}

func rawJSON(value any) json.RawMessage {
	if text, ok := jsonOrNull(value).(string); ok {
		return json.RawMessage(text)
	}
	return nil
}

// audit numbers entries under the write lock, so that their order is that of their commits.
func (c *conn) audit(entries ...view.AuditEntry) error {
	var last int64
	if err := c.row(`UPDATE gatepost_state SET last_audit = last_audit + $1 RETURNING last_audit`, []any{len(entries)}, &last); err != nil {
		return err
	}
	rows := make([][]any, len(entries))
	for i, e := range entries {
		rows[i] = []any{
			last - int64(len(entries)-1-i), storable(e.Tenant), e.Time.UnixMicro(), e.Revision, storable(e.Actor), e.Action,
			string(e.Kind), storable(e.Target), string(e.Code), storable(e.Detail), textOrNull(e.Before), textOrNull(e.After),
		}
	}
	return c.insert(`INSERT INTO gatepost_audit`, "", rows)
}

// storable bounds text that no rule has vetted, and replaces what PostgreSQL cannot hold.
func storable(text string) string {
	return strings.ToValidUTF8(strings.ReplaceAll(text[:min(len(text), 4096)], "\x00", "\uFFFD"), "\uFFFD")
}

func textOrNull(data []byte) any {
	if data == nil {
		return nil
	}
	return string(data)
}
