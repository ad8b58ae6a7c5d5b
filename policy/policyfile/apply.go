package policyfile

import (
	"cmp"
	"encoding/json"
	"reflect"
	"slices"

	"github.com/gatepost-authz/gatepost/policy"
)

// Apply puts the file into a draft of its tenant. Sections that are present replace what is
// stored, and listed users and owners are set. Pass the result of committing to [File.Locate].
func (f *File) Apply(d *policy.Draft) {
	a := f.applier(d, &memory{})
	for _, g := range a.scope.Groups() {
		if a.scope.Group(g.ID) == g {
			a.old.Groups = append(a.old.Groups, *g)
		}
	}
	for _, r := range a.scope.Roles() {
		a.old.Roles = append(a.old.Roles, *r)
	}
	for _, r := range d.Base().Routes() {
		a.old.Routes = append(a.old.Routes, r.RouteSpec)
	}
	a.run()
}

type applier struct {
	*File
	draft *policy.Draft
	scope *policy.Scope
	// What old has and the file lacks is removed. With merge, what both have alike is left as stored.
	old      *memory
	merge    bool
	newRoles map[string]string // of new roles, by name
	routeIDs []string          // in the order of the file's routes
}

func (f *File) applier(d *policy.Draft, old *memory) *applier {
	f.places = map[policy.Ref]entry{}
	return &applier{File: f, draft: d, scope: d.Scope(), old: old, newRoles: map[string]string{}}
}

func (a *applier) run() {
	a.applyGroups()
	a.applyRoles()
	a.applyTenant()
	a.applyUsers()
	a.applyOwners()
	a.applyRoutes()
}

// compare calls set for each entry of a section that is new or changed, with its last version if
// it is to be merged, and remove for each that has gone.
func compare[T any](a *applier, old, section []T, name func(*T) string, set func(i int, was, is *T), remove func(was *T)) {
	if section == nil {
		return
	}
	gone := make(map[string]*T, len(old))
	for i := range old {
		gone[name(&old[i])] = &old[i]
	}
	for i := range section {
		is := &section[i]
		key := name(is)
		was := gone[key]
		delete(gone, key)
		if !a.merge {
			was = nil
		}
		if was == nil || !reflect.DeepEqual(was, is) {
			set(i, was, is)
		}
	}
	for i := range old {
		if remove != nil && gone[name(&old[i])] != nil {
			remove(&old[i])
		}
	}
}

func itself(s string) string { return s }

func (a *applier) put(record policy.Record, name string) {
	a.places[record.Ref()] = a.entries[policy.Ref{Kind: record.Ref().Kind, ID: name}]
	a.draft.Put(record)
}

func (a *applier) applyGroups() {
	key := func(p policy.Permission) string { return p.Key }
	compare(a, a.old.Groups, a.Groups, func(g *policy.Group) string { return g.ID }, func(_ int, was, is *policy.Group) {
		g := *is
		if stored := a.scope.Group(g.ID); stored != nil && was != nil {
			g.Label = mergeValue(stored.Label, was.Label, is.Label)
			g.SortOrder = mergeValue(stored.SortOrder, was.SortOrder, is.SortOrder)
			g.Permissions = mergeList(stored.Permissions, was.Permissions, is.Permissions, key)
		}
		a.put(&g, g.ID)
	}, func(was *policy.Group) {
		if stored := a.scope.Group(was.ID); stored != nil {
			g := *stored
			if g.Permissions = mergeList(g.Permissions, was.Permissions, nil, key); len(g.Permissions) > 0 {
				a.draft.Put(&g)
			} else {
				a.draft.Delete(g.Ref())
			}
		}
	})
}

func (a *applier) applyRoles() {
	set := func(_ int, was, is *policy.Role) {
		r, stored, place := *is, a.storedRole(is.Name), a.entries[policy.Ref{Kind: policy.KindRole, ID: is.Name}].key
		if a.merge {
			was = cmp.Or(was, policy.BuiltinRole(is.Name))
		}
		switch {
		case stored == nil && was != nil:
			a.warn(place, staysDeleted, "role "+is.Name)
			return
		case stored == nil:
			r.ID = a.draft.NewID(policy.KindRole, r.Name)
			a.newRoles[r.Name] = r.ID
		case was != nil:
			r = mergeRole(stored, was, is)
		default:
			if r.ID = stored.ID; a.merge {
				a.warn(place, "role %s was there before the file listed it; whoever holds it gets what the file gives it", is.Name)
			}
		}
		a.put(&r, is.Name)
	}
	compare(a, a.old.Roles, a.Roles, func(r *policy.Role) string { return r.Name }, set, func(was *policy.Role) {
		if builtin := policy.BuiltinRole(was.Name); builtin != nil {
			set(0, was, builtin)
		} else if stored := a.storedRole(was.Name); stored != nil && a.places[stored.Ref()].key == nil { // not listed under its new name
			a.draft.Delete(stored.Ref())
		}
	})
}

func (a *applier) storedRole(name string) *policy.Role {
	return cmp.Or(a.scope.Role(a.old.RoleIDs[name]), a.scope.RoleNamed(name))
}

// roleID returns the name itself for an unknown role, for the draft to report.
func (a *applier) roleID(name string) string {
	name = policy.RoleName(name)
	if r := a.storedRole(name); r != nil {
		return r.ID
	}
	return cmp.Or(a.newRoles[name], name)
}

func changed[T any](was, is *T) bool { return is != nil && !reflect.DeepEqual(was, is) }

func (a *applier) applyTenant() {
	t := *a.scope.Tenant()
	if changed(a.old.DefaultRole, a.DefaultRole) {
		t.DefaultRoleID = a.roleID(*a.DefaultRole)
	}
	a.places[t.Ref()] = entry{a.root, a.root}
	a.draft.Put(&t)
}

func (a *applier) applyUsers() {
	compare(a, a.old.Users, a.Users, func(u *user) string { return u.ID }, func(_ int, was, is *user) {
		u := policy.User{ID: is.ID, Status: policy.Active}
		if stored := a.scope.User(is.ID); stored != nil && stored.ID == is.ID {
			u = *stored
		}
		was = cmp.Or(was, &user{})
		set := func(field, was, is *string) {
			if changed(was, is) {
				*field = *is
			}
		}
		set(&u.Name, was.Name, is.Name)
		set(&u.Email, was.Email, is.Email)
		set(&u.ExternalID, was.ExternalID, is.ExternalID)
		set((*string)(&u.Status), was.Status, is.Status)
		if changed(was.Metadata, is.Metadata) {
			u.Metadata = json.RawMessage(*is.Metadata)
		}
		u.Assignments = a.holdings(u.Assignments, was.Roles, is.Roles, a.roleID)
		u.Grants = a.holdings(u.Grants, was.Grants, is.Grants, itself)
		a.put(&u, u.ID)
	}, nil)
}

func (a *applier) holdings(stored policy.Holdings, was, is *policy.Holdings, id func(string) string) policy.Holdings {
	if !changed(was, is) {
		return stored
	}
	byID := func(named policy.Holdings) policy.Holdings {
		holdings := slices.Clone(named)
		for i := range holdings {
			holdings[i].Of = id(holdings[i].Of)
		}
		return holdings
	}
	next := byID(*is)
	if was != nil {
		next = mergeList(stored, byID(*was), next, func(h policy.Holding) string { return h.Of })
	}
	// What has expired is the same as absent, and no reason to rewrite a user.
	next = next.At(a.draft.Now())
	live := stored.At(a.draft.Now())
	if len(next) == len(live) && !slices.ContainsFunc(next, func(h policy.Holding) bool { return !slices.Contains(live, h) }) {
		return stored
	}
	return next
}

func (a *applier) applyOwners() {
	compare(a, a.old.Owners, a.Owners, func(o *policy.Owner) string { return o.Resource }, func(_ int, was, is *policy.Owner) {
		o := *is
		if was != nil {
			o.Users = mergeList(cmp.Or(a.scope.Owner(o.Resource), &policy.Owner{}).Users, was.Users, is.Users, itself)
		}
		if len(o.Users) == 0 {
			a.draft.Delete(o.Ref())
		} else {
			a.put(&o, o.Resource)
		}
	}, nil)
}
