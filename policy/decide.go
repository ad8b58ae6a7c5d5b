package policy

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/gatepost-authz/gatepost/policy/route"
)

// A Request is what the route table needs to know of an HTTP request.
type Request struct {
	Method, Host string
	Path         string // undecoded, with or without its query
	// Overrides are the methods that method-override headers name.
	Overrides []string
	// Preflight is the method that a CORS preflight asks about, where preflights are let through.
	Preflight string
}

// A Decision is the answer to a request. The zero Decision refuses.
type Decision struct {
	// Allowed says whether the request goes through. In shadow it may, with a Code other than OK.
	Allowed bool
	Code    Code
	Cause   string   // of a bad path or credential; a credential's is for logs only
	Missing []string // with InsufficientPermissions
	Route   string   // the name of the route that decided
	// The caller, if their credential was good. Permissions are those that the route names and they hold.
	User, Tenant       string
	Roles, Permissions []string
	Revision           int64
}

const maxOverrides = 8

// Decide answers one request. It reports the first fault among path, credential, route and rule.
func (s *Snapshot) Decide(who Caller, req Request, now time.Time) Decision {
	d := Decision{Revision: s.revision}
	var p Principal
	credential, cause := s.identify(&p, &who, now)
	if credential == OK {
		d.User, d.Tenant, d.Roles = p.ID, p.scope.tenant.ID, p.RoleNames()
	}
	var buffer [4]int
	path, readings, err := s.routes.read(buffer[:0], &req)
	if err != nil {
		d.Code, d.Cause = BadPath, err.Error()
		return d
	}
	if r := s.routes.preflight(&req, path); r != nil {
		return Decision{Allowed: true, Code: OK, Route: r.name, Revision: s.revision}
	}

	// The request must pass every reading. A waived refusal is reported only if no other stands.
	var decider *compiledRoute
	for n, i := range readings {
		r := s.routes.at(i)
		code, missing := credential, []string(nil)
		if r != nil && r.Public {
			code = OK
		} else if credential == OK {
			code, missing = p.passes(r, path)
		}
		allowed := code == OK || r != nil && r.Shadow
		if n == 0 || !allowed || code != OK && d.Code == OK {
			d.Allowed, d.Code, d.Missing, decider = allowed, code, missing, r
		}
		if !allowed {
			break
		}
	}
	if d.Code == credential {
		d.Cause = cause
	}
	if decider != nil {
		d.Route = decider.name
		if credential == OK && decider.Admits(d.Tenant) {
			d.Permissions = p.holdsAmong(decider.named)
		}
	}
	return d
}

// passes applies one route's rule to a known caller.
func (p *Principal) passes(r *compiledRoute, path route.Path) (Code, []string) {
	if r == nil {
		return NoRoute, nil
	}
	if r.tenant != nil && !r.Deny {
		if tenant, ok := r.tenant.fill(r.pattern, path); !ok || tenant != p.scope.tenant.ID {
			return WrongTenant, nil
		}
	}
	code, missing := p.passesAnyPath(r)
	if code == NotOwner && p.owns(r, path) {
		return OK, nil
	}
	return code, missing
}

// passesAnyPath is the part of the rule that does not depend on the path's parameters.
// NotOwner means that the caller passes for their own records alone.
func (p *Principal) passesAnyPath(r *compiledRoute) (Code, []string) {
	switch {
	case r.Deny:
		return RouteDenied, nil
	case !r.Admits(p.scope.tenant.ID):
		return WrongTenant, nil
	case p.Key != nil && (r.UsersOnly || r.Authenticated || r.Own != nil || len(r.RequireRole) > 0):
		return UsersOnly, nil
	case r.Authenticated:
		return OK, nil
	}
	missing := p.Lacks(r.Require...)
	if !slices.ContainsFunc(r.RequireAny, p.Holds) {
		missing = append(missing, r.RequireAny...)
	}
	hasRole := len(r.RequireRole) == 0 || slices.ContainsFunc(r.RequireRole, p.hasRole) || p.hasRole(SuperAdmin)
	switch {
	case r.requires() && len(missing) == 0 && hasRole:
		return OK, nil
	case r.Own != nil && (r.Own.Permission == "" || p.Holds(r.Own.Permission)):
		return NotOwner, nil
	case !r.requires():
		return InsufficientPermissions, r.named
	case len(missing) > 0:
		return InsufficientPermissions, missing
	}
	return InsufficientRole, nil
}

func (p *Principal) owns(r *compiledRoute, path route.Path) bool {
	if id, ok := r.ownUser.fill(r.pattern, path); ok && id != "" && id == p.ID {
		return true
	}
	if resource, ok := r.resource.fill(r.pattern, path); ok && p.User != nil {
		owner := p.scope.owners.Get(resource)
		return owner != nil && slices.Contains(owner.Users, p.ID)
	}
	return false
}

func (p *Principal) holdsAmong(permissions []string) (held []string) {
	for _, permission := range permissions {
		if p.Holds(permission) {
			held = append(held, permission)
		}
	}
	return held
}

// read appends the winning route of every fair reading of the request, the plain reading first.
func (s *routeSet) read(out []int, req *Request) (route.Path, []int, error) {
	path, err := route.ParsePath(req.Path)
	switch {
	case err != nil:
		return path, nil, err
	case req.Method == "":
		return path, nil, errors.New("the request has no method")
	case len(req.Overrides) > maxOverrides:
		return path, nil, errors.New("the request overrides its method too many times")
	}
	out = s.table.Match(out, req.Method, req.Host, path)
	if upper := strings.ToUpper(req.Method); upper != req.Method {
		out = s.table.Match(out, upper, req.Host, path)
	}
	for _, method := range req.Overrides {
		out = s.table.Match(out, strings.ToUpper(method), req.Host, path)
	}
	if slices.ContainsFunc(out, func(i int) bool { return !s.at(i).accepts(path) }) {
		return path, nil, errors.New("the path has an encoded slash (%2F)")
	}
	return path, out, nil
}

func (r *compiledRoute) accepts(path route.Path) bool {
	return !path.HasEncodedSlash() || r != nil && r.EncodedSlashes
}

func (s *routeSet) at(i int) *compiledRoute {
	if i == route.None {
		return nil
	}
	return s.list[i]
}

// preflight returns the route that a CORS preflight asks about, unless some reading admits nobody.
func (s *routeSet) preflight(req *Request, path route.Path) *compiledRoute {
	if req.Preflight == "" || req.Method != "OPTIONS" || len(req.Overrides) > 0 {
		return nil
	}
	denied := func(i int) bool { return i != route.None && s.list[i].Deny }
	asked := s.table.Match(nil, strings.ToUpper(req.Preflight), req.Host, path)
	if slices.ContainsFunc(s.table.Match(asked, req.Method, req.Host, path), denied) {
		return nil
	}
	return s.at(asked[0])
}

// TokenQuery returns the query parameter that may carry the request's token, or "".
func (s *Snapshot) TokenQuery(req Request) string {
	_, readings, err := s.routes.read(nil, &req)
	if err != nil || slices.Contains(readings, route.None) {
		return ""
	}
	name := s.routes.list[readings[0]].TokenQuery
	if slices.ContainsFunc(readings, func(i int) bool { return s.routes.list[i].TokenQuery != name }) {
		return ""
	}
	return name
}
