package admin

import (
	"cmp"
	"net/http"

	"github.com/gatepost-authz/gatepost/policy"
	"github.com/gatepost-authz/gatepost/policy/store"
	"github.com/gatepost-authz/gatepost/policy/view"
)

func (a *API) registerGroups() {
	handle(a, operation{id: "group.list", route: "GET /permission-groups", needs: signedIn, summary: "List permission groups, in their order"},
		func(c *call, in *Paging) (view.Page[view.Group], error) {
			return pageOf(*in, c.scope, c.scope.Groups(), view.OfGroup), nil
		})
	handle(a, operation{id: "group.create", route: "POST /permission-groups", needs: policy.GroupsCreate, status: http.StatusCreated, summary: "Declare a group of permissions"},
		func(c *call, in *withBody[groupFields]) (view.Group, error) {
			c.target = in.Body.GroupID
			return c.putGroup(&in.Body, func(s *policy.Scope) (*policy.Group, error) {
				if s.Group(c.target) != nil {
					return nil, policy.Refuse(policy.AlreadyExists, "group %q already exists", c.target).At("groupId", "")
				}
				return &policy.Group{ID: c.target}, nil
			})
		})
	handle(a, operation{id: "group.update", route: "PUT /permission-groups/{groupId}", needs: policy.GroupsUpdate, summary: "Change a group"},
		func(c *call, in *struct {
			ID   string `path:"groupId"`
			Body groupFields
		}) (view.Group, error) {
			if cmp.Or(in.Body.GroupID, in.ID) != in.ID {
				return view.Group{}, invalid("groupId", "cannot be changed")
			}
			return c.putGroup(&in.Body, func(s *policy.Scope) (*policy.Group, error) { return c.groupToChange(s, in.ID) })
		})
	handleEmpty(a, operation{id: "group.delete", route: "DELETE /permission-groups/{groupId}", needs: policy.GroupsDelete, summary: "Delete a group whose permissions are unused"},
		func(c *call, in *struct {
			ID string `path:"groupId"`
		}) error {
			return c.change(func(tx *store.Tx) error {
				tx.Delete(policy.Ref{Kind: policy.KindGroup, ID: in.ID})
				_, err := c.groupToChange(tx.Scope(), in.ID)
				return err
			})
		})
}

type groupFields struct {
	GroupID     string                      `json:"groupId,omitempty" doc:"Required of a new group."`
	Label       *string                     `json:"label,omitempty"`
	SortOrder   *int                        `json:"sortOrder,omitempty"`
	Permissions []orName[policy.Permission] `json:"permissions,omitempty"`
}

func (c *call) groupToChange(s *policy.Scope, id string) (*policy.Group, error) {
	if c.target = id; s.Group(id) == nil {
		return nil, notFound("group of this tenant's own named", id)
	}
	return s.Group(id), c.unchanged(s.Group(id).Revision)
}

func (c *call) putGroup(f *groupFields, find func(*policy.Scope) (*policy.Group, error)) (view.Group, error) {
	err := c.change(func(tx *store.Tx) error {
		found, err := find(tx.Scope())
		if err != nil {
			return err
		}
		g := *found
		set(&g.Label, f.Label)
		set(&g.SortOrder, f.SortOrder)
		if f.Permissions != nil {
			g.Permissions = nil
		}
		for _, item := range f.Permissions {
			item.object.Key = cmp.Or(item.name, item.object.Key)
			g.Permissions = append(g.Permissions, item.object)
		}
		tx.Put(&g)
		return nil
	})
	if err != nil {
		return view.Group{}, err
	}
	return view.OfGroup(c.scope, c.scope.Group(c.target)), nil
}
