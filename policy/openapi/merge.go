package openapi

import (
	"fmt"
	"slices"
	"time"

	"github.com/gatepost-authz/gatepost/policy"
	"github.com/gatepost-authz/gatepost/policy/policyfile"
	"github.com/gatepost-authz/gatepost/policy/route"
)

const preamble = `# Made from an OpenAPI document. Add roles that hold these permissions, then run: gatepost test FILE
version: 1
`

// Policy returns a policy file of the routes and their permissions.
func (a *API) Policy() ([]byte, error) {
	merged, err := a.Merge("the imported policy", []byte(preamble))
	if err != nil {
		return nil, err
	}
	return merged.Text, nil
}

// Merged is a policy file with new operations added.
type Merged struct {
	Text []byte
	// Added names the new routes, and Gone the file's routes that no operation leads to. Those stay.
	Added, Gone []string
	// Remarks says how new routes meet existing ones.
	Remarks []string
}

// Merge adds to a policy file the operations that it has no route for, and changes nothing else.
func (a *API) Merge(name string, data []byte) (*Merged, error) {
	file, err := load(name, data)
	if err != nil {
		return nil, err
	}
	groups, existing := file.Contents()
	m, table, imported := &Merged{}, tableOf(existing), tableOf(a.Routes)
	sampler := route.NewSampler(table, imported)
	used := make([]bool, len(existing))
	var added []policy.RouteSpec
	for i, r := range a.Routes {
		samples, _ := sampler.Shared(imported.Pattern(i), imported.Pattern(i))
		path, _ := route.ParsePath(samples[0].Path)
		matching := table.Ranking(append(imported.Pattern(i).Methods(), "GET")[0], "", path)
		for _, j := range matching {
			used[j] = true
		}
		if len(matching) > 0 {
			switch winner := &existing[matching[0]]; {
			case table.Pattern(matching[0]).SamePaths(imported.Pattern(i)):
				continue
			case winner.Deny && !table.Pattern(matching[0]).CatchAll():
				m.Remarks = append(m.Remarks, fmt.Sprintf("%s is not added: %s closes it", r.Match, winner.Name()))
				continue
			default:
				m.Remarks = append(m.Remarks, fmt.Sprintf("%s takes its requests from %s", r.Match, winner.Name()))
			}
		}
		added, m.Added = append(added, r), append(m.Added, r.Match)
	}
	for j, r := range existing {
		if !used[j] {
			m.Gone = append(m.Gone, r.Name())
		}
	}
	if m.Text, err = policyfile.Extend(name, data, a.undeclared(added, groups), added); err != nil {
		return nil, err
	}
	if _, err := load(name+" with the new routes", m.Text); err != nil {
		return nil, err
	}
	return m, nil
}

func load(name string, data []byte) (*policyfile.File, error) {
	file, err := policyfile.Parse(name, data)
	if err == nil {
		_, err = policyfile.Load(policy.Empty(), time.Now(), file)
	}
	return file, err
}

// undeclared groups the permissions that some routes need and a file lacks.
func (a *API) undeclared(routes []policy.RouteSpec, declared []policy.Group) (groups []policy.Group) {
	known := map[string]bool{}
	for _, g := range declared {
		for _, p := range g.Permissions {
			known[p.Key] = true
		}
	}
	for _, r := range routes {
		for _, key := range r.NamedPermissions() {
			if known[key] {
				continue
			}
			known[key] = true
			i := slices.IndexFunc(groups, func(g policy.Group) bool { return g.ID == a.groupOf[key] })
			if i < 0 {
				i, groups = len(groups), append(groups, policy.Group{ID: a.groupOf[key]})
			}
			groups[i].Permissions = append(groups[i].Permissions, policy.Permission{Key: key})
		}
	}
	return groups
}
