// Package openapi turns the operations of a Swagger 2.0 or OpenAPI 3 document into routes.
//
// It reads only paths, servers and security, so a document whose schemas are broken still imports,
// and it follows no reference that leads out of the document.
package openapi

import (
	"cmp"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	doc "github.com/gatepost-authz/gatepost/internal/document"
	"github.com/gatepost-authz/gatepost/policy"
	"github.com/gatepost-authz/gatepost/policy/policyfile"
	"github.com/gatepost-authz/gatepost/policy/route"
)

// An API is a document's operations, as routes that can stand together in one policy.
type API struct {
	Routes []policy.RouteSpec
	// Notes says where the import had to choose, or to leave something out.
	Notes policyfile.Notes

	reader  doc.Reader
	root    *doc.Node
	nodes   []*doc.Node       // by route
	groupOf map[string]string // by permission
}

var actions = map[string]string{
	"get": "view", "head": "view", "options": "view", "trace": "view", "query": "view",
	"post": "create", "put": "update", "patch": "update", "delete": "delete",
}

// Read parses a document. A basePath other than "" replaces the document's own; "/" means none.
func Read(name string, data []byte, basePath string) (*API, error) {
	const advice = "give a Swagger 2.0 or OpenAPI 3 document, in JSON or YAML"
	root, err := doc.Parse(name, data)
	if err != nil {
		return nil, fmt.Errorf("%w; %s", err, advice)
	}
	a := &API{reader: doc.Reader{File: name}, root: root, groupOf: map[string]string{}}
	if !strings.HasPrefix(text(root, "swagger"), "2") && !strings.HasPrefix(text(root, "openapi"), "3") {
		return nil, fmt.Errorf("%s is not OpenAPI: it has no \"openapi: 3.x\" or \"swagger: 2.0\"; %s", name, advice)
	}
	for path, item := range a.reader.Entries(doc.Get(root, "paths")) {
		if strings.HasPrefix(path.Value, "x-") {
			continue
		}
		item, whole := a.resolve(item)
		under := func(operation *doc.Node) string {
			return "/" + cmp.Or(basePath, a.basePath(operation, item, root)) + "/" + path.Value
		}
		for method, operation := range a.reader.Entries(item) {
			if actions[strings.ToLower(method.Value)] == "" {
				continue
			}
			operation, whole := a.resolve(operation)
			if r := a.add(method, strings.ToUpper(method.Value), under(operation)); r != nil && whole {
				a.setRule(r, method, operation, item)
			}
		}
		if !whole {
			a.add(path, "*", under(nil))
		}
	}
	a.Notes = append(a.Notes, a.reader.Errors...)
	if err := a.settleTies(); err != nil {
		return nil, err
	}
	if a.Notes = a.Notes.Sorted(); !slices.ContainsFunc(a.Routes, func(r policy.RouteSpec) bool { return !r.Deny }) {
		return nil, fmt.Errorf("%s has no operation under paths that can be imported; if it refers to other files, bundle it into one", name)
	}
	return a, nil
}

func text(n *doc.Node, key string) string {
	if value := doc.Get(n, key); doc.IsScalar(value) && !doc.IsNull(value) {
		return value.Value
	}
	return ""
}

func (a *API) note(n *doc.Node, format string, args ...any) {
	a.Notes = append(a.Notes, a.reader.Note(n, format, args...))
}

// resolve joins what stands beside a reference with what it leads to, and reports whether that was found.
func (a *API) resolve(start *doc.Node) (_ *doc.Node, whole bool) {
	if text(start, "$ref") == "" {
		return start, true
	}
	joined := doc.Mapping()
	for n, hops := start, 0; ; hops++ {
		for key, value := range a.reader.Entries(n) {
			if doc.Get(joined, key.Value) == nil {
				joined.Content = append(joined.Content, key, value)
			}
		}
		ref := text(n, "$ref")
		if ref == "" {
			return joined, true
		}
		pointer, local := strings.CutPrefix(ref, "#/")
		n = a.root
		for key := range strings.SplitSeq(pointer, "/") {
			key, _ = url.PathUnescape(key)
			n = doc.Get(n, strings.NewReplacer("~1", "/", "~0", "~").Replace(key))
		}
		if !local || n == nil || hops > 20 {
			a.note(start, "the reference %q leads nowhere in this file, so what it describes is denied; bundle the document into one", ref)
			return joined, false
		}
	}
}

var serverOrigin = regexp.MustCompile(`^([^/]*:)?//[^/]*|^[^/]+\.[^/]*|^\{[^/]*\}`)

// basePath takes the first server of the operation, its path or the document.
func (a *API) basePath(levels ...*doc.Node) string {
	for _, level := range levels {
		var paths []string
		for _, server := range a.reader.Items(doc.Get(level, "servers")) {
			address := text(server, "url")
			for name, variable := range a.reader.Entries(doc.Get(server, "variables")) {
				address = strings.ReplaceAll(address, "{"+name.Value+"}", text(variable, "default"))
			}
			paths = append(paths, strings.Trim(serverOrigin.ReplaceAllString(address, ""), "/."))
		}
		if len(slices.Compact(paths)) > 1 {
			a.note(doc.Get(level, "servers"), "the servers have different paths; /%s is used, and --base-path chooses another", paths[0])
		}
		if paths != nil {
			return paths[0]
		}
	}
	return text(a.root, "basePath")
}

// add returns a new route, which denies until it is given a rule, or nil.
func (a *API) add(place *doc.Node, method, path string) *policy.RouteSpec {
	r := policy.RouteSpec{Match: method + " " + template(path), Deny: true}
	if _, err := route.Parse(r.Match, ""); err != nil {
		a.note(place, "skipped: %v", err)
		return nil
	}
	a.Routes, a.nodes = append(a.Routes, r.Standard()), append(a.nodes, place)
	return &a.Routes[len(a.Routes)-1]
}

func (a *API) setRule(r *policy.RouteSpec, method, operation, item *doc.Node) {
	_, path, _ := strings.Cut(r.Match, " ")
	r.Deny = false
	resource := resourceOf(operation, path)
	security := doc.Get(operation, "security")
	if stated := a.reader.Strings(cmp.Or(doc.Get(operation, "x-permission"), doc.Get(item, "x-permission"))); stated != nil {
		r.Require = a.declare("", stated)
	} else if doc.IsList(security) && len(security.Content) == 0 {
		// Only here: at the top of a document, generators write an empty list to mean nothing at all.
		r.Public = true
	} else if !a.applyScopes(r, method, cmp.Or(security, doc.Get(a.root, "security"))) {
		r.Require = a.declare(resource, []string{resource + ":" + actions[strings.ToLower(method.Value)]})
	}
}

// applyScopes reports whether the operation has OAuth scopes, or the roles that other schemes may
// list. Its requirements are alternatives, each of which needs all its scopes.
func (a *API) applyScopes(r *policy.RouteSpec, place, security *doc.Node) bool {
	var alternatives [][]string
	for _, requirement := range a.reader.Items(security) {
		var scopes []string
		for _, list := range a.reader.Entries(requirement) {
			scopes = append(scopes, a.reader.Strings(list)...)
		}
		if scopes != nil && !slices.ContainsFunc(alternatives, func(other []string) bool { return slices.Equal(other, scopes) }) {
			alternatives = append(alternatives, scopes)
		}
	}
	switch {
	case alternatives == nil:
		return false
	case len(alternatives) == 1:
		r.Require = a.declare("scopes", alternatives[0])
	case !slices.ContainsFunc(alternatives, func(scopes []string) bool { return len(scopes) > 1 }):
		r.RequireAny = a.declare("scopes", slices.Concat(alternatives...))
	default:
		r.Require = a.declare("scopes", alternatives[0])
		a.note(place, "%s accepts several sets of scopes, which a route cannot say; it requires the first", r.Match)
	}
	return true
}

// declare files permissions under a group, or with "" each under its own prefix, and returns their keys.
func (a *API) declare(group string, names []string) (keys []string) {
	for _, name := range names {
		key := permissionKey(name)
		if a.groupOf[key] == "" {
			prefix, _, _ := strings.Cut(strings.ReplaceAll(key, ".", ":"), ":")
			a.groupOf[key] = cmp.Or(group, slug(prefix))
		}
		if !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	return keys
}

// settleTies leaves one route where two operations match the same requests, with both their rules.
// Where they share only some requests, dropping either would leave its others to a broader route.
func (a *API) settleTies() error {
	for {
		table := tableOf(a.Routes)
		ties := table.Ties()
		if len(ties) == 0 {
			return nil
		}
		for _, tie := range slices.Backward(ties) {
			kept, dropped := &a.Routes[tie.First], a.Routes[tie.Second]
			if !table.Pattern(tie.First).SamePaths(table.Pattern(tie.Second)) {
				return policyfile.Notes{a.reader.Note(a.nodes[tie.Second], "%s and %s both match %s, and neither is more specific; take one out and write its route by hand",
					dropped.Match, kept.Match, tie.Shared.Path)}
			}
			a.note(a.nodes[tie.Second], "%s matches the same requests as %s, which now needs what both need", dropped.Match, kept.Match)
			kept.Public, kept.Require = kept.Public && dropped.Public, append(kept.Require, dropped.Require...)
			if kept.RequireAny == nil {
				kept.RequireAny = dropped.RequireAny
			} else if dropped.RequireAny != nil && !slices.Equal(kept.RequireAny, dropped.RequireAny) {
				kept.Require = append(kept.Require, dropped.RequireAny[0])
			}
			if kept.Require = slices.Compact(slices.Sorted(slices.Values(kept.Require))); kept.Deny || dropped.Deny {
				*kept = policy.RouteSpec{Match: kept.Match, Deny: true}
			}
			a.Routes, a.nodes = slices.Delete(a.Routes, tie.Second, tie.Second+1), slices.Delete(a.nodes, tie.Second, tie.Second+1)
		}
	}
}

// tableOf is only given routes that have parsed before.
func tableOf(routes []policy.RouteSpec) *route.Table {
	patterns := make([]*route.Pattern, len(routes))
	for i, r := range routes {
		patterns[i], _ = route.Parse(r.Match, "")
	}
	return route.NewTable(patterns)
}
