package view

import (
	"encoding/json"
	"time"

	"github.com/gatepost-authz/gatepost/policy"
)

// An AuditEntry records one changed record, one refused change or one login.
type AuditEntry struct {
	ID          int64           `json:"id"`
	Tenant      string          `json:"tenant"`
	Time        time.Time       `json:"time"`
	Revision    int64           `json:"revision" doc:"The revision that the change made, or that stood at the time."`
	Actor       string          `json:"actor"`
	ActorName   string          `json:"actorName,omitempty" doc:"The email or name that the actor has now, if they are of this tenant."`
	ActorTenant string          `json:"actorTenant,omitempty" doc:"Absent where the actor is Gatepost's operator, or unknown."`
	Action      string          `json:"action"`
	Kind        policy.Kind     `json:"kind,omitempty"`
	Target      string          `json:"target"`
	Code        policy.Code     `json:"code" doc:"OK, or why the action was refused."`
	Detail      string          `json:"detail,omitempty"`
	Before      json.RawMessage `json:"before,omitempty"`
	After       json.RawMessage `json:"after,omitempty"`
}

// A Revision is one change to a tenant's routes, permissions or roles, which a rollback can return to.
type Revision struct {
	Revision    int64     `json:"revision"`
	Time        time.Time `json:"time"`
	Actor       string    `json:"actor"`
	ActorName   string    `json:"actorName,omitempty" doc:"The email or name that the actor has now, if they are of this tenant."`
	ActorTenant string    `json:"actorTenant,omitempty" doc:"Absent where the actor is Gatepost's operator."`
	Action      string    `json:"action"`
	Summary     string    `json:"summary"`
}
