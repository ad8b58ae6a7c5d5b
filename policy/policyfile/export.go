package policyfile

import (
	"cmp"
	"slices"
	"strings"
	"time"

	doc "github.com/gatepost-authz/gatepost/internal/document"
	"github.com/gatepost-authz/gatepost/internal/duration"
	"github.com/gatepost-authz/gatepost/policy"
	"github.com/gatepost-authz/gatepost/policy/view"
)

// Export writes a tenant as a YAML policy file, in a fixed order, with no secret and nothing that
// has expired. Applying it changes nothing.
func Export(s *policy.Snapshot, tenant string, now time.Time) ([]byte, error) {
	scope, root := s.Scope(tenant), doc.Mapping()
	doc.Put(root, "version", 1)
	doc.Put(root, "tenant", tenant)

	groups := doc.Mapping()
	for _, g := range scope.Groups() {
		if scope.Group(g.ID) == g {
			doc.Put(groups, g.ID, groupNode(g))
		}
	}
	doc.Put(root, "permissions", groups)

	roles := doc.Mapping()
	for _, r := range scope.Roles() {
		if n := roleNode(r); len(n.Content) > 0 {
			doc.Put(roles, r.Name, n)
		}
	}
	doc.Put(root, "roles", roles)
	doc.Put(root, "defaultRole", view.OfTenant(scope).DefaultRole) // even if empty, since what is left out stays

	users := doc.Mapping()
	for _, u := range slices.SortedFunc(scope.Users(), func(a, b *policy.User) int { return strings.Compare(a.ID, b.ID) }) {
		n, err := userNode(view.OfUser(scope, u, now))
		if err != nil {
			return nil, err
		}
		doc.Put(users, u.ID, n)
	}
	doc.Put(root, "users", users)

	owners := doc.Mapping()
	for _, o := range scope.Owners() {
		doc.Put(owners, o.Resource, doc.Inline(doc.Texts(o.Users)))
	}
	doc.Put(root, "owners", owners)

	if tenant == policy.DefaultTenant {
		routes := doc.List()
		for _, r := range s.Routes() {
			routes.Content = append(routes.Content, routeNode(&r.RouteSpec))
		}
		doc.Put(root, "routes", routes)
	}
	return doc.YAML(root)
}

func putText(n *doc.Node, key, text string) {
	if text != "" {
		doc.Put(n, key, text)
	}
}

func putOneOrMore(n *doc.Node, key string, texts []string) {
	if len(texts) == 1 {
		doc.Put(n, key, texts[0])
	} else if len(texts) > 1 {
		doc.Put(n, key, doc.Inline(doc.Texts(texts)))
	}
}

func putFlag(n *doc.Node, key string, on bool) {
	if on {
		doc.Put(n, key, true)
	}
}

func groupNode(g *policy.Group) *doc.Node {
	n, keys := doc.Mapping(), doc.List()
	putText(n, "label", g.Label)
	if g.SortOrder != 0 {
		doc.Put(n, "sortOrder", g.SortOrder)
	}
	for _, p := range g.Permissions {
		item := doc.Inline(doc.Mapping())
		doc.Put(item, "key", p.Key)
		putText(item, "label", p.Label)
		putText(item, "type", p.Type)
		if putOneOrMore(item, "implies", p.Implies); len(item.Content) == 2 {
			item = doc.Scalar(p.Key)
		}
		keys.Content = append(keys.Content, item)
	}
	doc.Put(n, "keys", keys)
	return n
}

// roleNode states what differs from a new role, so it is empty for a built-in role as it started.
func roleNode(r *policy.Role) *doc.Node {
	n, builtin := doc.Mapping(), policy.BuiltinRole(r.ID)
	usual := cmp.Or(builtin, &policy.Role{Active: true})
	differs := func(key string, value, usual any) {
		if value != usual {
			doc.Put(n, key, value)
		}
	}
	differs("description", r.Description, usual.Description)
	differs("level", r.Level, usual.Level)
	differs("active", r.Active, usual.Active)
	differs("system", r.System, usual.System)
	differs("tokenTtl", duration.Format(r.TokenTTL), duration.Format(usual.TokenTTL))
	if builtin == nil || !slices.Equal(r.Permissions, builtin.Permissions) {
		doc.Put(n, "permissions", doc.Texts(r.Permissions))
	}
	return n
}

func userNode(u view.User) (*doc.Node, error) {
	n, roles, grants := doc.Mapping(), doc.Inline(doc.List()), doc.Inline(doc.List())
	putText(n, "name", u.Name)
	putText(n, "email", u.Email)
	doc.Put(n, "externalId", u.ExternalID)
	doc.Put(n, "status", string(u.Status))
	for _, a := range u.Roles {
		roles.Content = append(roles.Content, holdingNode("name", a.Name, a.ExpiresAt))
	}
	for _, g := range u.Permissions {
		grants.Content = append(grants.Content, holdingNode("permission", g.Permission, g.ExpiresAt))
	}
	doc.Put(n, "roles", roles)
	doc.Put(n, "grants", grants)
	if u.Metadata != nil {
		metadata, err := doc.Parse("the metadata of "+u.ID, u.Metadata)
		if err != nil {
			return nil, err
		}
		doc.Put(n, "metadata", metadata)
	}
	return n, nil
}

func holdingNode(key, name string, expiresAt time.Time) *doc.Node {
	if expiresAt.IsZero() {
		return doc.Scalar(name)
	}
	n := doc.Mapping()
	doc.Put(n, key, name)
	doc.Put(n, "expiresAt", expiresAt.Format(time.RFC3339Nano))
	return n
}

func routeNode(r *policy.RouteSpec) *doc.Node {
	n := doc.Inline(doc.Mapping())
	doc.Put(n, "match", r.Match)
	putText(n, "host", r.Host)
	putFlag(n, "public", r.Public)
	putFlag(n, "authenticated", r.Authenticated)
	putFlag(n, "deny", r.Deny)
	putOneOrMore(n, "require", r.Require)
	putOneOrMore(n, "requireAny", r.RequireAny)
	putOneOrMore(n, "requireRole", r.RequireRole)
	if r.Own != nil {
		own := doc.Mapping()
		putText(own, "permission", r.Own.Permission)
		putText(own, "resource", r.Own.Resource)
		putText(own, "user", r.Own.User)
		doc.Put(n, "own", own)
	}
	putText(n, "tenant", r.Tenant)
	putFlag(n, "usersOnly", r.UsersOnly)
	putFlag(n, "encodedSlashes", r.EncodedSlashes)
	putText(n, "tokenQuery", r.TokenQuery)
	putFlag(n, "shadow", r.Shadow)
	return n
}
