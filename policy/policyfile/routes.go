package policyfile

import (
	"fmt"
	"reflect"

	"github.com/gatepost-authz/gatepost/policy"
	"github.com/gatepost-authz/gatepost/policy/route"
)

// routeShape is a route's identity across edits: what it matches.
func routeShape(s *policy.RouteSpec) string {
	if p, err := route.Parse(s.Match, s.Host); err == nil {
		return p.Shape()
	}
	return s.Name()
}

// storedRoutes finds the ids of routes by shape. One that the API gave another match also stands
// under the shape that the file knows it by, unless the file lists both.
func (a *applier) storedRoutes(shapes []string) map[string]string {
	ids, listed := map[string]string{}, map[string]bool{}
	for _, shape := range shapes {
		listed[shape] = true
	}
	for _, r := range a.draft.Base().Routes() {
		ids[routeShape(&r.RouteSpec)] = r.ID
	}
	for i, id := range a.old.RouteIDs {
		shape := routeShape(&a.old.Routes[i])
		if r := a.draft.Base().Route(id); r != nil && ids[shape] == "" && (!listed[shape] || !listed[routeShape(&r.RouteSpec)]) {
			ids[shape] = id
		}
	}
	return ids
}

func (a *applier) applyRoutes() {
	if a.Routes == nil {
		return
	}
	shapes := make([]string, len(a.Routes))
	for i := range a.Routes {
		shapes[i] = routeShape(&a.Routes[i])
	}
	ids := a.storedRoutes(shapes)
	a.routeIDs = make([]string, len(a.Routes))
	for i, shape := range shapes {
		if ref := (policy.Ref{Kind: policy.KindRoute, ID: ids[shape]}); ref.ID != "" && a.places[ref].key == nil {
			a.places[ref], a.routeIDs[i] = entry{a.routeNodes[i], a.routeNodes[i]}, ref.ID
		}
	}
	var added []int
	compare(a, a.old.Routes, a.Routes, routeShape, func(i int, was, is *policy.RouteSpec) {
		r := &policy.Route{ID: ids[shapes[i]], RouteSpec: *is}
		if stored := a.draft.Base().Route(r.ID); was != nil && stored == nil {
			a.warn(a.routeNodes[i], staysDeleted, "route "+is.Name())
			return
		} else if was != nil {
			r.RouteSpec = mergeRoute(&stored.RouteSpec, was, is)
		}
		// A repeat gets an id of its own, so that it is reported as a tie and replaces nothing.
		if a.places[r.Ref()].key != a.routeNodes[i] {
			r.ID = a.draft.NewID(policy.KindRoute, fmt.Sprint(i, is.Name()))
			a.places[r.Ref()], a.routeIDs[i] = entry{a.routeNodes[i], a.routeNodes[i]}, r.ID
		}
		if was == nil {
			added = append(added, i)
		}
		a.draft.Put(r)
	}, func(was *policy.RouteSpec) {
		stored := a.draft.Base().Route(ids[routeShape(was)])
		if stored != nil && a.places[stored.Ref()].key == nil { // not listed under its new match
			a.draft.Delete(stored.Ref())
		}
		if a.merge && (stored == nil || !reflect.DeepEqual(&stored.RouteSpec, was)) {
			for _, i := range added {
				a.checkSuccessor(i, stored, was)
			}
		}
	})
}

// checkSuccessor refuses a new route that takes over from one which the API changed or removed, and
// would undo that. Carrying the change over instead could open requests that it was never meant for.
func (a *applier) checkSuccessor(i int, stored *policy.Route, was *policy.RouteSpec) {
	is := &a.Routes[i]
	if is.Deny {
		return
	}
	if stored != nil {
		merged := mergeRoute(&stored.RouteSpec, was, is)
		if routeShape(&merged) == routeShape(is) {
			merged.Match, merged.Host = is.Match, is.Host
		}
		if reflect.DeepEqual(&merged, is) {
			return
		}
	}
	old, oldErr := route.Parse(was.Match, was.Host)
	next, err := route.Parse(is.Match, is.Host)
	if oldErr != nil || err != nil {
		return
	}
	if shared, _ := route.NewSampler(route.NewTable([]*route.Pattern{old, next})).Shared(old, next); len(shared) > 0 {
		a.reader.Fail(a.routeNodes[i], "%s replaces %s, and would undo what the API did to that; if that is meant, take the old route out, save, and then add this one",
			is.Name(), was.Name())
	}
}
