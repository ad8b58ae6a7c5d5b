package admin

import (
	"cmp"
	"slices"
	"strings"

	"github.com/gatepost-authz/gatepost/authz/decisionlog"
	"github.com/gatepost-authz/gatepost/policy"
	"github.com/gatepost-authz/gatepost/policy/plan"
	"github.com/gatepost-authz/gatepost/policy/view"
)

func (a *API) registerExplain() {
	handle(a, operation{id: "policy.explain", route: "POST /explain", needs: policy.PolicyRead, reads: true, summary: "Decide a request, and say why"}, explain)
	handle(a, operation{id: "policy.who-can", route: "POST /who-can", needs: policy.PolicyRead, reads: true, summary: "List who may make a request, or pass a route"}, whoCan)
	handle(a, operation{id: "decision.list", route: "GET /decisions", needs: policy.DecisionsRead, summary: "List this process's last refusals and would-be refusals, the newest first"}, listDecisions)
}

type (
	// The caller is the token's, or the user with any further roles, or else anonymous.
	explainRequest struct {
		plan.Recorded
		Token string `json:"token,omitempty" doc:"A token or client key, in place of a user."`
	}
	whoCanRequest struct {
		Method   string `json:"method,omitempty"`
		Host     string `json:"host,omitempty"`
		Path     string `json:"path,omitempty"`
		RouteID  string `json:"routeId,omitempty" doc:"In place of a request."`
		MaxUsers int    `json:"maxUsers,omitempty" minimum:"0" doc:"How many users each list names; all unless set."`
	}
)

func explain(c *call, in *withBody[explainRequest]) (*policy.Explanation, error) {
	q := &in.Body
	if err := c.enter(cmp.Or(q.Tenant, c.tenant)); err != nil {
		return nil, err
	}
	q.Tenant = c.tenant
	if err := q.CheckRoles(c.scope); err != nil {
		return nil, err
	}
	who := q.Caller()
	if q.Token != "" {
		who = c.verifyInTenant(q.Token)
		if who.Failure == policy.TokenInvalid && c.home() != policy.DefaultTenant {
			who.Cause = "the credential is not valid" // the exact cause can name other tenants' issuers
		}
	}
	return c.snapshot.Explain(who, q.Request(), c.now, c.tenant), nil
}

func whoCan(c *call, in *withBody[whoCanRequest]) (*plan.Audience, error) {
	q := &in.Body
	if q.RouteID != "" {
		if r := c.snapshot.Route(q.RouteID); r != nil && r.Admits(c.tenant) {
			return plan.WhoReaches(c.snapshot, c.tenant, r, c.now, q.MaxUsers), nil
		}
		return nil, notFound("route", q.RouteID)
	}
	if q.Method == "" || q.Path == "" {
		return nil, invalid("method", "and path are required, or routeId")
	}
	return plan.WhoCan(c.snapshot, c.tenant, policy.Request{Method: strings.ToUpper(q.Method), Host: q.Host, Path: q.Path}, c.now, q.MaxUsers), nil
}

func listDecisions(c *call, in *struct {
	Paging
	Code     string `query:"code"`
	Shadow   bool   `query:"shadow" doc:"Only what was let through and would have been refused."`
	Unrouted bool   `query:"unrouted" doc:"Only paths that have no route, whatever their code."`
}) (view.Page[decisionlog.Entry], error) {
	var entries []decisionlog.Entry
	if c.api.config.Decisions != nil {
		entries = c.api.config.Decisions.Recent()
	}
	// A request with no known caller is the platform's to see.
	entries = slices.DeleteFunc(entries, func(e decisionlog.Entry) bool {
		return cmp.Or(e.Tenant, policy.DefaultTenant) != c.tenant || in.Code != "" && string(e.Code) != in.Code || in.Shadow && !e.Shadow ||
			in.Unrouted && (e.Route != "" || e.Code == policy.BadPath || e.Code == policy.Unavailable)
	})
	closed := map[string]bool{}
	for _, r := range c.snapshot.Routes() {
		if !r.Admits(c.tenant) {
			closed[r.Name()] = true
		}
	}
	return pageOf(in.Paging, c.scope, entries, func(_ *policy.Scope, e decisionlog.Entry) decisionlog.Entry {
		if closed[e.Route] {
			e.Route = "(a route of the platform's)"
		}
		return e
	}), nil
}
