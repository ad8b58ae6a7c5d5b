package openapi

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	doc "github.com/gatepost-authz/gatepost/internal/document"
)

var (
	// {name=projects/*/secrets/*}, as gRPC gateways write a parameter of several segments.
	boundParameter = regexp.MustCompile(`\{[^{}=]*=([^{}]*)\}`)
	// {proxy+}, {+path}, {path*}, {*path} and ** at the end take the rest of the path.
	greedyEnd  = regexp.MustCompile(`/(?:\{[+*]+([^{}]*)\}|\{([^{}]*)[+*]\}|\*\*)/?$`)
	parameters = regexp.MustCompile(`(?:\{[^{}]*\}|\*)+`)
	slashes    = regexp.MustCompile(`/+`)
	notName    = regexp.MustCompile(`[^\pL\pN_-]+`)
	wordStart  = regexp.MustCompile(`(\p{Ll})(\p{Lu})`)
	notKey     = regexp.MustCompile(`[\s\p{Z}\p{C},*]+`)
)

// template respells an OpenAPI path as a route's template.
func template(path string) string {
	// Some APIs put a query or a fragment in the key, to list one path twice.
	if i := strings.IndexAny(path, "?#"); i >= 0 {
		path = strings.TrimSuffix(path[:i], "{")
	}
	path = slashes.ReplaceAllString(boundParameter.ReplaceAllString(path, "$1"), "/")
	var names []string
	unique := func(name string) string {
		base := cmp.Or(strings.Trim(notName.ReplaceAllString(name, "_"), "_-"), "any")
		name = base
		for n := 2; slices.Contains(names, name); n++ {
			name = fmt.Sprint(base, n)
		}
		names = append(names, name)
		return name
	}
	end := ""
	if m := greedyEnd.FindStringSubmatch(path); m != nil {
		path, end = strings.TrimSuffix(path, m[0]), "/{"+unique(cmp.Or(m[1], m[2], "rest"))+"...}"
	}
	path = parameters.ReplaceAllStringFunc(path, func(name string) string { return "{" + unique(name) + "}" })
	return strings.NewReplacer(" ", "%20", ";", "%3B").Replace(path) + end
}

// resourceOf names an operation's resource after its first tag, or else its last literal segment.
func resourceOf(operation *doc.Node, path string) string {
	if tags := new(doc.Reader).Strings(doc.Get(operation, "tags")); tags != nil {
		return slug(tags[0])
	}
	for _, segment := range slices.Backward(strings.Split(path, "/")) {
		if name, _, _ := strings.Cut(segment, ":"); name != "" && !strings.Contains(segment, "{") {
			return slug(name)
		}
	}
	return "root"
}

func slug(name string) string {
	name = strings.Trim(notName.ReplaceAllString(strings.ToLower(wordStart.ReplaceAllString(name, "$1-$2")), "-"), "-")
	if name = strings.ToValidUTF8(name[:min(len(name), 100)], ""); name == "gatepost" {
		return "app-gatepost"
	}
	return cmp.Or(name, "other")
}

// permissionKey changes a scope or an x-permission only where it could not be declared as it is.
func permissionKey(name string) string {
	key := notKey.ReplaceAllString(name, "_")
	if strings.HasPrefix(strings.ToLower(key), "gatepost.") {
		return "app-" + key
	}
	return key
}
