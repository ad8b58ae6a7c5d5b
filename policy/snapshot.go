package policy

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gatepost-authz/gatepost/policy/internal/trie"
)

// A Snapshot is the whole policy at one revision, compiled for deciding. It never changes, so it
// needs no lock, and it shares with its predecessor whatever a change did not touch.
type Snapshot struct {
	revision    int64
	scopes      trie.Map[*Scope]
	keyTenants  trie.Map[string] // by client key id
	routes      *routeSet
	signingKeys map[string]*SigningKey
}

// Empty returns the policy of a new database: the default tenant, its built-in roles, no route.
func Empty() *Snapshot {
	s := &Snapshot{routes: newRouteSet(nil)}
	platform := newScope(&Tenant{ID: DefaultTenant, Name: "Default", Active: true})
	platform.catalog = newCatalog([]*Group{systemGroup})
	s.scopes.Set(new(trie.Batch), DefaultTenant, platform)
	return s
}

// Revision counts the changes that led to this snapshot.
func (s *Snapshot) Revision() int64 { return s.revision }

// Scope returns one tenant's part of the policy, or nil.
func (s *Snapshot) Scope(tenant string) *Scope { return s.scopes.Get(tenant) }

// Scopes returns every tenant's part, by tenant id.
func (s *Snapshot) Scopes() []*Scope {
	return slices.SortedFunc(s.scopes.Values(), func(a, b *Scope) int { return strings.Compare(a.tenant.ID, b.tenant.ID) })
}

// SigningKey returns a key of Gatepost's own tokens, or nil.
func (s *Snapshot) SigningKey(id string) *SigningKey { return s.signingKeys[id] }

// SigningKeys returns the keys of Gatepost's own tokens, by id.
func (s *Snapshot) SigningKeys() []*SigningKey { return byID(maps.Values(s.signingKeys)) }

// Record returns any record, or nil.
func (s *Snapshot) Record(tenant string, ref Ref) Record {
	scope := s.Scope(tenant)
	if scope == nil {
		return nil
	}
	switch ref.Kind {
	case KindTenant:
		return scope.tenant
	case KindGroup:
		return orNil(scope.groups[ref.ID])
	case KindRole:
		return orNil(scope.roles[ref.ID].record())
	case KindUser:
		return orNil(scope.users.Get(ref.ID))
	case KindOwner:
		return orNil(scope.owners.Get(ref.ID))
	case KindRoute:
		return orNil(s.Route(ref.ID))
	case KindClientKey:
		return orNil(scope.keys.Get(ref.ID))
	case KindSigningKey:
		return orNil(s.signingKeys[ref.ID])
	}
	return nil
}

// orNil keeps a nil pointer from becoming a non-nil Record.
func orNil[P interface {
	Record
	comparable
}](record P) Record {
	var none P
	if record == none {
		return nil
	}
	return record
}

// A Builder makes the next snapshot from stored records. It applies no rules: that is [Draft]'s job.
type Builder struct {
	next        *Snapshot
	batch       *trie.Batch
	scopes      map[string]*scopeEdit
	routes      map[string]*compiledRoute // nil until a route changes
	signingKeys bool                      // whether next has its own copy
	shared      map[string]string
	err         error
}

// Builder starts a snapshot that follows s.
func (s *Snapshot) Builder() *Builder {
	return &Builder{next: new(*s), batch: new(trie.Batch), scopes: map[string]*scopeEdit{}, shared: map[string]string{}}
}

// Set takes over a record, or with nil deletes one. Records may come in any order.
func (b *Builder) Set(tenant string, ref Ref, record Record) {
	switch ref.Kind {
	case KindRoute:
		b.setRoute(ref.ID, record)
	case KindUser:
		if u, ok := record.(*User); ok {
			b.share((*string)(&u.Status))
			for _, holdings := range []Holdings{u.Assignments, u.Grants} {
				for i := range holdings {
					b.share(&holdings[i].Of)
				}
			}
			b.edit(tenant).setUser(b.batch, u)
		}
	case KindRole:
		if r, ok := record.(*Role); ok {
			b.share(&r.ID)
			for i := range r.Permissions {
				b.share(&r.Permissions[i])
			}
		}
		b.edit(tenant).set(b.batch, ref, record)
	case KindSigningKey:
		if !b.signingKeys {
			b.next.signingKeys, b.signingKeys = cloneMap(b.next.signingKeys), true
		}
		setOrDelete(b.next.signingKeys, ref.ID, record)
	case KindClientKey:
		if record == nil {
			b.next.keyTenants.Delete(b.batch, ref.ID)
		} else {
			b.next.keyTenants.Set(b.batch, ref.ID, tenant)
		}
		fallthrough
	default:
		b.edit(tenant).set(b.batch, ref, record)
	}
}

// share makes equal strings one, which halves the objects that the collector visits for each user.
func (b *Builder) share(text *string) {
	if b.shared[*text] == "" {
		b.shared[*text] = *text
	}
	*text = b.shared[*text]
}

func (b *Builder) setRoute(id string, record Record) {
	if b.routes == nil {
		b.routes = cloneMap(b.next.routes.byID)
	}
	delete(b.routes, id)
	if r, ok := record.(*Route); ok {
		compiled, problem := compileRoute(r)
		if problem != nil {
			b.err = fmt.Errorf("route %s: %w", id, problem)
			return
		}
		b.routes[id] = compiled
	}
}

func (b *Builder) edit(tenant string) *scopeEdit {
	if b.scopes[tenant] == nil {
		scope := b.next.Scope(tenant)
		if scope == nil {
			scope = newScope(&Tenant{ID: tenant}) // inactive until its record comes
		}
		b.scopes[tenant] = &scopeEdit{Scope: new(*scope)}
	}
	return b.scopes[tenant]
}

// Snapshot finishes the snapshot. The builder must not be used again.
func (b *Builder) Snapshot(revision int64) (*Snapshot, error) {
	if b.err != nil {
		return nil, b.err
	}
	b.next.revision = revision
	if b.routes != nil {
		b.next.routes = newRouteSet(b.routes)
	}
	platform := b.next.Scope(DefaultTenant).catalog
	if e := b.scopes[DefaultTenant]; e != nil && e.groupsChanged {
		platform = newCatalog(append(slices.Collect(maps.Values(e.groups)), systemGroup))
		for scope := range b.next.scopes.Values() {
			b.edit(scope.tenant.ID).catalog = nil
		}
	}
	for id, e := range b.scopes {
		e.finish(platform)
		b.next.scopes.Set(b.batch, id, e.Scope)
	}
	return b.next, nil
}

func cloneMap[V any](m map[string]V) map[string]V {
	if m == nil {
		return map[string]V{}
	}
	return maps.Clone(m)
}

func setOrDelete[V Record](m map[string]V, id string, record Record) {
	if value, ok := record.(V); ok {
		m[id] = value
	} else {
		delete(m, id)
	}
}
