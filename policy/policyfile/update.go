package policyfile

import (
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"

	"github.com/gatepost-authz/gatepost/policy"
)

// A memory is the last thing that a tenant's file said of each entry. Its JSON form is stored in the database.
type memory struct {
	content
	// RoleIDs lets the file go on naming a role that the API has renamed.
	RoleIDs map[string]string `json:"roleIds,omitempty"`
	// RouteIDs does the same for a route whose match the API has changed, in the order of Routes.
	RouteIDs []string `json:"routeIds,omitempty"`
}

// Update is Apply for a store that others edit too: it puts in only what changed since the file
// that it was last given. It takes and returns its memory of that file, empty at first.
func (f *File) Update(d *policy.Draft, remembered []byte) ([]byte, error) {
	old := &memory{}
	if len(remembered) > 0 {
		if err := json.Unmarshal(remembered, old); err != nil {
			return nil, fmt.Errorf("reading the stored copy of the last policy file: %w", err)
		}
	}
	a := f.applier(d, old)
	a.merge = true
	a.run()

	// Leaving something out changes nothing, so putting it back must not count as a change either.
	next := memory{f.content, old.RoleIDs, present(a.routeIDs, old.RouteIDs)}
	next.Groups, next.Roles, next.Routes = present(f.Groups, old.Groups), present(f.Roles, old.Roles), present(f.Routes, old.Routes)
	next.DefaultRole = cmp.Or(f.DefaultRole, old.DefaultRole)
	next.Owners = overlay(old.Owners, f.Owners, func(o policy.Owner) string { return o.Resource }, func(_, is policy.Owner) policy.Owner { return is })
	next.Users = overlay(old.Users, f.Users, func(u user) string { return u.ID }, func(was, is user) user {
		return user{
			is.ID, cmp.Or(is.Name, was.Name), cmp.Or(is.Email, was.Email), cmp.Or(is.ExternalID, was.ExternalID), cmp.Or(is.Status, was.Status),
			cmp.Or(is.Metadata, was.Metadata), cmp.Or(is.Roles, was.Roles), cmp.Or(is.Grants, was.Grants),
		}
	})
	if f.Roles != nil {
		next.RoleIDs = map[string]string{}
		for _, r := range f.Roles {
			next.RoleIDs[r.Name] = a.roleID(r.Name)
		}
	}
	return json.Marshal(next)
}

func present[T any](section, otherwise []T) []T {
	if section == nil {
		return otherwise
	}
	return section
}

func overlay[T any](old, section []T, name func(T) string, combine func(was, is T) T) []T {
	at := make(map[string]int, len(old))
	for i, was := range old {
		at[name(was)] = i
	}
	for _, is := range section {
		if i, known := at[name(is)]; known {
			old[i] = combine(old[i], is)
		} else {
			old = append(old, is)
		}
	}
	return old
}

// mergeValue and mergeList change what is stored only where the file has changed.
func mergeValue[T any](stored, was, is T) T {
	if reflect.DeepEqual(was, is) {
		return stored
	}
	return is
}

func mergeList[T any](stored, was, is []T, name func(T) string) []T {
	if reflect.DeepEqual(stored, was) {
		return is
	}
	find := func(list []T, item T) int {
		return slices.IndexFunc(list, func(other T) bool { return name(other) == name(item) })
	}
	merged := slices.DeleteFunc(slices.Clone(stored), func(item T) bool { return find(was, item) >= 0 && find(is, item) < 0 })
	for _, item := range is {
		if i := find(was, item); i >= 0 && reflect.DeepEqual(was[i], item) {
			continue
		}
		if i := find(merged, item); i >= 0 {
			merged[i] = item
		} else {
			merged = append(merged, item)
		}
	}
	return merged
}

func mergeRole(stored, was, is *policy.Role) policy.Role {
	r := *stored
	r.Description = mergeValue(r.Description, was.Description, is.Description)
	r.Level = mergeValue(r.Level, was.Level, is.Level)
	r.Active = mergeValue(r.Active, was.Active, is.Active)
	r.System = mergeValue(r.System, was.System, is.System)
	r.TokenTTL = mergeValue(r.TokenTTL, was.TokenTTL, is.TokenTTL)
	r.Permissions = mergeList(r.Permissions, was.Permissions, is.Permissions, itself)
	return r
}

// mergeRoute takes the rule as one value, since parts of two rules may not make a third.
func mergeRoute(stored, was, is *policy.RouteSpec) policy.RouteSpec {
	rule := func(s *policy.RouteSpec) policy.RouteSpec {
		return policy.RouteSpec{
			Public: s.Public, Authenticated: s.Authenticated, Deny: s.Deny, Require: s.Require, RequireAny: s.RequireAny, RequireRole: s.RequireRole, Own: s.Own,
		}
	}
	r := mergeValue(rule(stored), rule(was), rule(is))
	r.Match, r.Host = is.Match, is.Host
	if routeShape(stored) != routeShape(was) {
		r.Match, r.Host = stored.Match, stored.Host
	}
	r.Tenant = mergeValue(stored.Tenant, was.Tenant, is.Tenant)
	r.UsersOnly = mergeValue(stored.UsersOnly, was.UsersOnly, is.UsersOnly)
	r.EncodedSlashes = mergeValue(stored.EncodedSlashes, was.EncodedSlashes, is.EncodedSlashes)
	r.TokenQuery = mergeValue(stored.TokenQuery, was.TokenQuery, is.TokenQuery)
	r.Shadow = mergeValue(stored.Shadow, was.Shadow, is.Shadow)
	return r
}

const staysDeleted = "%s was removed through the API and stays removed; to bring it back, take it out of the file, save, and add it again"
