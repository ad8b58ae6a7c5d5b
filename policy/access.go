package policy

import (
	"regexp"
	"strings"
)

// An Access is how far a caller gets through one route, over all the requests that it matches.
// The zero Access gets nowhere.
type Access struct {
	// Some is whether any request passes; Own, that only those for the caller's own records do.
	Some, Own bool
	tenant    string // where the path must name the caller's tenant, if anywhere
	route     *compiledRoute
}

// Access applies the route at an index of [Snapshot.Routes] to a principal, or with nil to an
// anonymous caller. It runs the same rule as [Snapshot.Decide].
func (s *Snapshot) Access(p *Principal, index int) Access {
	r := s.routes.at(index)
	switch {
	case r != nil && (r.Public || r.Shadow):
		return Access{Some: true, route: r}
	case r == nil || p == nil:
		return Access{}
	}
	code, _ := p.passesAnyPath(r)
	if code != OK && code != NotOwner {
		return Access{}
	}
	return Access{Some: true, Own: code == NotOwner, tenant: r.tenant.places(r), route: r}
}

// places spells a template by where in the path its parameters are, since their names mean nothing.
func (t template) places(r *compiledRoute) (text string) {
	for i, part := range t {
		if i%2 == 1 {
			part = "{" + r.pattern.Place(part) + "}"
		}
		text += part
	}
	return text
}

// Exceeds reports whether, among the requests that both routes match, a may pass one that b does not.
func (a Access) Exceeds(b Access) bool {
	if !a.Some || !b.Some {
		return a.Some
	}
	x, y := a.route, b.route
	sameRecords := func() bool {
		return (x.resource == nil || x.resource.places(x) == y.resource.places(y)) && (x.ownUser == nil || x.ownUser.places(x) == y.ownUser.places(y))
	}
	return b.tenant != "" && a.tenant != b.tenant || b.Own && (!a.Own || !sameRecords()) || x.EncodedSlashes && !y.EncodedSlashes
}

// DependsOn reports whether owning a resource would widen the access.
func (a Access) DependsOn(resource string) bool {
	if !a.Own || a.route.resource == nil || !strings.HasPrefix(resource, a.route.resource[0]) {
		return false
	}
	var literals []string
	for i := 0; i < len(a.route.resource); i += 2 {
		literals = append(literals, regexp.QuoteMeta(a.route.resource[i]))
	}
	return regexp.MustCompile("^" + strings.Join(literals, ".*") + "$").MatchString(resource)
}
