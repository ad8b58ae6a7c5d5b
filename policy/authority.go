package policy

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// An Actor is whoever makes a change. The zero Actor may change nothing.
type Actor struct {
	// Principal must come from the snapshot that the draft changes.
	Principal *Principal
	// Operator is set instead for whoever runs Gatepost itself, who is above the rules of this file.
	Operator bool
	// File is set when the change is a whole policy: a file, or a rollback.
	File bool
	// OwnAccount is set for a logout or a change of one's own password, and allows nothing else.
	OwnAccount bool
	Outside    Outside
}

// Outside says what outside issuers can do in the tenant that is being changed.
type Outside struct {
	Subjects bool // their subjects are callers there
	Claims   bool // their tokens can name roles or permissions
}

func (a Actor) topLevelFile() bool {
	return a.File && (a.Operator || a.Principal != nil && a.Principal.Level() == TopLevel)
}

// May refuses a principal who lacks a permission, or may not act in a tenant.
func (p *Principal) May(tenant string, permissions ...string) *Problem {
	if home := p.scope.tenant.ID; tenant != home {
		if home != DefaultTenant {
			return Refuse(InsufficientPermissions, "only the default tenant's callers can do this")
		}
		permissions = append(slices.Clip(permissions), TenantsUpdate)
	}
	return p.need(permissions...)
}

func (p *Principal) need(permissions ...string) *Problem {
	missing := p.Lacks(sortedSet(permissions)...)
	if missing == nil {
		return nil
	}
	problem := Refuse(InsufficientPermissions, "this needs %s", strings.Join(missing, " and "))
	problem.Missing = missing
	return problem
}

// lasts reports whether something held until one time can be handed out until another. Zero is never.
func lasts(held, wanted time.Time) bool {
	return held.IsZero() || !wanted.IsZero() && !wanted.After(held)
}

func (p *Principal) holdsUntil(permission string, until time.Time) bool {
	return slices.ContainsFunc(p.scope.catalog.giversOf(permission), func(giver string) bool {
		return slices.ContainsFunc(p.roles, func(r heldRole) bool { return r.holds[giver] && lasts(r.until, until) }) ||
			slices.ContainsFunc(p.grants, func(g Holding) bool { return g.Of == giver && lasts(g.ExpiresAt, until) })
	})
}

func (p *Principal) hasRoleUntil(name string, until time.Time) bool {
	return slices.ContainsFunc(p.roles, func(r heldRole) bool { return r.Name == name && lasts(r.until, until) })
}

// checkAuthority judges each record by how it differs, so every road to a change meets the same rules.
func (r *review) checkAuthority() {
	for _, c := range r.changes {
		// A file restates much that it does not change. A call that names a record answers for it
		// even where it changes nothing, so that its outcome says nothing of a superior.
		if c.Before == c.After && (r.actor.File || c.Before == nil) {
			continue
		}
		r.checkSystemRole(c)
		switch {
		case r.actor.Operator:
		case r.actor.Principal == nil:
			r.report(c.Ref, Refuse(InsufficientPermissions, "nobody is making this change"))
		case r.actor.OwnAccount:
			r.checkOwnAccount(c)
		default:
			r.judge(c)
		}
	}
}

func (r *review) checkOwnAccount(c Change) {
	if old, u := sides[*User](c); old != nil && old == r.actor.Principal.User {
		rest := *u
		rest.PasswordVersion, rest.TokenVersion, rest.Meta = old.PasswordVersion, old.TokenVersion, old.Meta
		if sameJSON(old, &rest) {
			return
		}
	}
	r.report(c.Ref, Refuse(InsufficientPermissions, "this is not the caller's own password or session"))
}

// A demand is what one change asks of its actor.
type demand struct {
	*review
	principal *Principal
	needs     []string // the admin API's permissions
	level     int      // the highest level that it touches
	why       string   // where that is not plain
	missing   []string // what it hands out and the actor lacks
}

func (r *review) judge(c Change) {
	d := &demand{review: r, principal: r.actor.Principal}
	tenant := r.tenant
	switch c.Ref.Kind {
	case KindTenant:
		if d.ofTenant(sides[*Tenant](c)); c.Before == nil && d.principal.scope.tenant.ID == DefaultTenant {
			tenant = DefaultTenant // making a tenant is not yet acting in it
		}
	case KindGroup:
		d.needFor(c, GroupsCreate, GroupsUpdate, GroupsDelete)
		d.ofGroup(sides[*Group](c))
	case KindRole:
		d.needFor(c, RolesCreate, RolesUpdate, RolesDelete)
		d.ofRole(sides[*Role](c))
	case KindUser:
		d.ofUser(sides[*User](c))
	case KindClientKey:
		d.needFor(c, KeysCreate, KeysCreate, KeysDelete)
		d.ofClientKey(sides[*ClientKey](c))
	case KindRoute:
		d.needFor(c, RoutesCreate, RoutesUpdate, RoutesDelete)
	case KindOwner:
		d.needs = []string{OwnersUpdate}
	case KindSigningKey:
		d.needs = []string{SigningKeysRotate}
	}
	if problem := cmp.Or(d.principal.May(tenant, d.needs...), d.hierarchy(c), d.escalation()); problem != nil {
		r.report(c.Ref, problem)
	}
}

func (d *demand) needFor(c Change, create, update, remove string) {
	switch {
	case c.Before == nil:
		d.needs = append(d.needs, create)
	case c.After == nil:
		d.needs = append(d.needs, remove)
	default:
		d.needs = append(d.needs, update)
	}
}

func (d *demand) hierarchy(c Change) *Problem {
	// What has no level, such as a route, is open to whoever has the permission.
	hasLevel := d.level > 0 || c.Ref.Kind == KindUser
	level := d.principal.Level()
	if !hasLevel || level > d.level || level == TopLevel {
		return nil
	}
	problem := Refuse(HierarchyViolation, "this touches level %d, and the caller, at level %d, manages only lower ones%s", d.level, level, d.why)
	problem.ActorLevel, problem.TargetLevel = level, d.level
	return problem
}

func (d *demand) escalation() *Problem {
	if d.missing == nil {
		return nil
	}
	missing := sortedSet(d.missing)
	problem := Refuse(Escalation, "this would hand out what the caller does not hold, or does not hold for as long: %s", strings.Join(missing[:min(len(missing), 20)], ", "))
	problem.Missing = missing
	return problem
}

// handOut notes a key or wildcard that someone gains, with all that it gives in their tenant.
func (d *demand) handOut(permission string, until time.Time) {
	switch {
	case d.principal.holdsUntil("*", until):
	case !d.principal.holdsUntil(permission, until):
		d.missing = append(d.missing, permission)
	default:
		for _, key := range d.after.catalog.gives[permission] {
			if !d.principal.holdsUntil(key, until) {
				d.missing = append(d.missing, key)
			}
		}
	}
}

// handOutName covers a role's name, which opens the routes whose requireRole has it.
func (d *demand) handOutName(name string, until time.Time) {
	atHome := d.principal.scope.tenant.ID == d.tenant
	if d.base.routes.namedRoles[name] != nil && !d.principal.hasRoleUntil(SuperAdmin, until) && (!atHome || !d.principal.hasRoleUntil(name, until)) {
		d.missing = append(d.missing, "role:"+name)
	}
}

func (d *demand) handOutRole(id string, until time.Time) {
	if role := d.after.roles[id]; role != nil {
		d.handOutName(role.Name, until)
		for _, permission := range role.Permissions {
			d.handOut(permission, until)
		}
	}
}

func (d *demand) assign(id string, until time.Time) {
	if role := d.after.roles[id]; role != nil {
		d.handOutRole(id, until)
		d.handOutLevel(role.Level, until)
	}
}

// handOutLevel keeps a level that the actor has for an hour from being made to outlast the hour.
func (d *demand) handOutLevel(level int, until time.Time) {
	lasting := func(r heldRole) bool { return (r.Level > level || r.Level == TopLevel) && lasts(r.until, until) }
	if d.missing == nil && d.principal.Key == nil && !slices.ContainsFunc(d.principal.roles, lasting) {
		d.missing = append(d.missing, "level:"+strconv.Itoa(level))
	}
}

// handOutAllOf covers bringing a user back, and gaining the means to sign in as them.
func (d *demand) handOutAllOf(u *User) {
	d.handOutRole(d.after.tenant.DefaultRoleID, time.Time{})
	for _, a := range u.Assignments.At(d.now) {
		d.handOutRole(a.Of, a.ExpiresAt)
	}
	for _, g := range u.Grants.At(d.now) {
		d.handOut(g.Of, g.ExpiresAt)
	}
}

func (d *demand) ofUser(old, u *User) {
	created := old == nil
	linked := u.ExternalID != "" && u.ExternalID != u.ID && (created || u.ExternalID != old.ExternalID)
	if created {
		old, d.needs = &User{Status: u.Status, Email: u.Email, ExternalID: u.ExternalID}, []string{UsersCreate}
	} else if !sameJSON(old.profile(), u.profile()) {
		d.needs = []string{UsersUpdate}
	}
	d.level = max(d.before.LevelOf(old, d.now), d.after.LevelOf(u, d.now))
	// A caller whose level comes from their token must not write it into their own record.
	if id := d.principal.ID; d.principal.scope.tenant.ID == d.tenant && (u.ID == id || u.ExternalID == id) {
		d.level = max(d.level, d.principal.Level())
	}
	d.ofHoldings(old.Assignments, u.Assignments, RolesAssign, d.assign)
	d.ofHoldings(old.Grants, u.Grants, PermissionsGrant, d.handOut)

	newPassword := u.PasswordVersion != old.PasswordVersion
	if newPassword || u.Email != old.Email || u.ExternalID != old.ExternalID || u.Status == Active && old.Status != Active {
		d.handOutAllOf(u)
	}
	// A chosen id may be an outside subject, whom another way of signing in would let the actor pose as.
	if (newPassword || linked) && !u.GeneratedID && d.actor.Outside.Subjects && d.missing == nil && d.level < d.principal.Level() {
		d.level, d.why = TopLevel, ": a chosen id may be an outside subject, so only level 100 gives it a password or an externalId"
	}
}

func (u *User) profile() User {
	profile := *u
	profile.Assignments, profile.Grants, profile.Meta = nil, nil, Meta{}
	return profile
}

func (d *demand) ofHoldings(old, next Holdings, needs string, handOut func(string, time.Time)) {
	old, next = old.At(d.now), next.At(d.now)
	if !slices.Equal(old, next) {
		d.needs = append(d.needs, needs)
	}
	for _, h := range next {
		i, had := slices.BinarySearchFunc(old, h.Of, func(was Holding, of string) int { return strings.Compare(was.Of, of) })
		if !had || !lasts(old[i].ExpiresAt, h.ExpiresAt) {
			handOut(h.Of, h.ExpiresAt)
		}
	}
}

func (d *demand) ofRole(old, role *Role) {
	d.level = max(cmp.Or(old, role).Level, cmp.Or(role, old).Level)
	if role == nil {
		return
	}
	if old != nil && (role.Level > old.Level || role.Active && !old.Active) {
		defer d.handOutLevel(role.Level, time.Time{})
	}
	if old == nil || role.Active && !old.Active {
		d.handOutRole(role.ID, time.Time{})
		return
	}
	was, is := d.before.roles[role.ID], d.after.roles[role.ID]
	if role.Name != old.Name {
		d.handOutName(old.Name, time.Time{})
		d.handOutName(role.Name, time.Time{})
	}
	// Whoever's token already claims the name would gain the whole role.
	if d.actor.Outside.Claims && (role.Name != old.Name || is.claimable && !was.claimable) {
		d.handOutRole(role.ID, time.Time{})
	}
	for _, permission := range role.Permissions {
		if !slices.ContainsFunc(d.before.catalog.giversOf(permission), func(giver string) bool { return was.holds[giver] }) {
			d.handOut(permission, time.Time{})
		}
	}
}

func (d *demand) ofClientKey(old, key *ClientKey) {
	d.level = max(cmp.Or(old, key).Level, cmp.Or(key, old).Level)
	if key != nil {
		for _, permission := range key.Permissions {
			d.handOut(permission, key.ExpiresAt)
		}
		d.handOutLevel(key.Level, key.ExpiresAt)
	}
}

func (d *demand) ofTenant(old, t *Tenant) {
	if d.needs = []string{TenantsUpdate}; old == nil {
		old, d.needs = d.before.tenant, []string{TenantsCreate}
	}
	if t.Active != old.Active {
		if problem := d.principal.May(DefaultTenant); problem != nil {
			d.report(t.Ref(), problem)
		}
	}
	if t.DefaultRoleID != old.DefaultRoleID {
		d.level = max(d.before.LevelOf(&User{}, d.now), d.after.LevelOf(&User{}, d.now))
		d.assign(t.DefaultRoleID, time.Time{})
	}
	if t.Active && !old.Active && !d.principal.holdsUntil("*", time.Time{}) {
		d.handOutAllOf(&User{})
		for u := range d.after.Users() {
			d.handOutAllOf(u)
			d.missing = sortedSet(d.missing)
		}
		for key := range d.after.keys.Values() {
			d.handOutAllOf(&User{Grants: holdings(key.Permissions, key.ExpiresAt)})
		}
	}
}

// ofGroup treats each new implication as handing out what it leads to. The exception lets someone
// who holds none of an app's keys declare them: new keys, implied by one that nobody holds.
func (d *demand) ofGroup(_, group *Group) {
	for _, p := range cmp.Or(group, &Group{}).Permissions {
		for _, implied := range p.Implies {
			if slices.Contains(d.before.catalog.givers[implied], p.Key) {
				continue
			}
			for _, key := range d.after.catalog.gives[implied] {
				if !d.principal.holdsUntil(key, time.Time{}) && (d.before.catalog.declares(key) || d.someoneGains(p.Key, key)) {
					d.missing = append(d.missing, key)
				}
			}
		}
	}
}

// someoneGains reports whether anyone holds one key without a wildcard that covers another.
func (d *demand) someoneGains(held, gained string) bool {
	covered := wildcardsOver(gained)
	givers := slices.DeleteFunc(slices.Clone(d.after.catalog.givers[held]), func(giver string) bool { return slices.Contains(covered, giver) })
	gives := func(permission string) bool { return slices.Contains(givers, permission) }
	for scope := range d.base.scopes.Values() {
		if d.tenant != DefaultTenant && scope != d.before {
			continue
		}
		for _, role := range scope.roles {
			if slices.ContainsFunc(role.Permissions, gives) {
				return true
			}
		}
		for key := range scope.keys.Values() {
			if slices.ContainsFunc(key.Permissions, gives) {
				return true
			}
		}
		for u := range scope.Users() {
			if slices.ContainsFunc(u.Grants, func(g Holding) bool { return gives(g.Of) }) {
				return true
			}
		}
	}
	return d.actor.Outside.Claims
}
