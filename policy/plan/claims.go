package plan

import (
	"maps"
	"slices"
	"strings"

	"github.com/gatepost-authz/gatepost/policy"
)

// compareClaims finds what a token would gain by claiming roles or permissions, which no record
// shows. It must run last: it adds only to routes that nobody else gains.
func (t *tenantComparison) compareClaims(changes []policy.Change) {
	if t.was == nil {
		return
	}
	note := func(claim string, differences []difference) {
		t.note(slices.DeleteFunc(differences, func(d difference) bool {
			impact := t.impacts[d.move]
			return !d.gain || impact != nil && (impact.Gain.known() || impact.Gain.side(d.own).known() || slices.Contains(impact.Gain.side(d.own).Claims, claim))
		}), func(p *Parties) { p.Claims = append(p.Claims, claim) })
	}
	for _, r := range t.is.Roles() {
		if who := t.assumed(""); t.roleChanged(r.ID) {
			who.ClaimedRoles = []string{r.Name}
			note("role "+r.Name, t.compare(who, who, true))
		}
	}

	impliedBy, moves := t.newImplications(changes), slices.Clone(t.edited.all)
	for key := range maps.Keys(impliedBy) {
		moves = append(moves, t.every.byPermission[key]...)
	}
	slices.Sort(moves)
	for _, i := range slices.Compact(moves) {
		r := at(t.next, t.moves[i].to)
		if r == nil {
			continue
		}
		for _, keys := range enoughFor(r, impliedBy) {
			who := t.assumed("")
			who.ClaimedPermissions, who.ClaimedRoles = keys, r.RequireRole
			was, _ := t.before.Identify(who, t.now)
			is, _ := t.after.Identify(who, t.now)
			note(strings.Join(keys, " and "), t.differences(was, is, []int{i}))
		}
	}
}

// newImplications lists, for a permission, the keys that give it only after the change.
func (t *tenantComparison) newImplications(changes []policy.Change) map[string][]string {
	impliedBy := map[string][]string{}
	for _, change := range changes {
		if g, _ := change.After.(*policy.Group); g != nil {
			for _, p := range g.Permissions {
				was := t.was.Gives(p.Key)
				for _, key := range t.is.Gives(p.Key) {
					if _, gave := slices.BinarySearch(was, key); !gave && key != p.Key {
						impliedBy[key] = append(impliedBy[key], p.Key)
					}
				}
			}
		}
	}
	return impliedBy
}

// enoughFor lists the least sets of permissions that pass a route, also with one key swapped for
// another that implies it.
func enoughFor(r *policy.Route, impliedBy map[string][]string) (sets [][]string) {
	for _, key := range r.RequireAny {
		sets = append(sets, append(slices.Clone(r.Require), key))
	}
	if len(sets) == 0 && len(r.Require) > 0 {
		sets = append(sets, r.Require)
	}
	if r.Own != nil && r.Own.Permission != "" {
		sets = append(sets, []string{r.Own.Permission})
	}
	for _, set := range sets {
		for i, key := range set {
			for _, giver := range impliedBy[key] {
				sets = append(sets, slices.Concat(set[:i], []string{giver}, set[i+1:]))
			}
		}
	}
	return sets
}
