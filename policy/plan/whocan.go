package plan

import (
	"slices"
	"time"

	"github.com/gatepost-authz/gatepost/policy"
)

// An Audience is the callers of one tenant who get through.
type Audience struct {
	Route string `json:"route" doc:"Empty where no route matches."`
	Reach
}

// WhoCan finds who may make a request.
func WhoCan(s *policy.Snapshot, tenant string, req policy.Request, now time.Time, maxUsers int) *Audience {
	a := survey(s.Scope(tenant), maxUsers, func(who policy.Caller) policy.Access {
		return policy.Access{Some: s.Decide(who, req, now).Allowed}
	})
	a.Route = s.Explain(policy.Caller{}, req, now, tenant).Route
	return a
}

// WhoReaches finds who passes a route, for any record or only for their own.
func WhoReaches(s *policy.Snapshot, tenant string, r *policy.Route, now time.Time, maxUsers int) *Audience {
	index := slices.Index(s.Routes(), r)
	a := survey(s.Scope(tenant), maxUsers, func(who policy.Caller) policy.Access {
		p, _ := s.Identify(who, now)
		return s.Access(p, index)
	})
	a.Route = r.Name()
	return a
}

func survey(scope *policy.Scope, maxUsers int, access func(policy.Caller) policy.Access) *Audience {
	a := &Audience{}
	if a.Anyone = access(policy.Caller{}).Some; a.Anyone {
		return a
	}
	ask := func(id string, roles []string, add func(*Parties)) {
		if got := access(policy.Caller{Via: policy.ViaAssumed, Tenant: scope.Tenant().ID, ID: id, MappedRoles: roles}); got.Some {
			add(a.side(got.Own))
		}
	}
	ask("", nil, func(p *Parties) { p.SignedIn = true })
	for _, r := range scope.Roles() {
		ask("", []string{r.Name}, func(p *Parties) { p.Roles = append(p.Roles, r.Name) })
	}
	var ids []string
	for u := range scope.Users() {
		ids = append(ids, u.ID)
	}
	slices.Sort(ids)
	for _, id := range ids {
		ask(id, nil, func(p *Parties) { p.addUser(id, maxUsers) })
	}
	for _, key := range scope.ClientKeys() {
		ask(policy.KeyPrefix+key.ID, nil, func(p *Parties) { p.Keys = append(p.Keys, keyName(key)) })
	}
	return a
}
