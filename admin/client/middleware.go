package client

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/gatepost-authz/gatepost/policy"
	"github.com/gatepost-authz/gatepost/policy/view"
)

type userKey struct{}

// User returns the id of the caller that [Client.Require] let in, or "".
func User(ctx context.Context) string {
	id, _ := ctx.Value(userKey{}).(string)
	return id
}

// Require is middleware for an app that checks permissions itself. It passes a request whose bearer
// token or client key holds them all, and refuses any other as a proxy would, with 503 if Gatepost
// cannot say. The client's own token needs gatepost.permissions:check.
func (c *Client) Require(permissions ...string) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			user, problem := c.admit(r, permissions)
			if problem == nil {
				next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), userKey{}, user)))
				return
			}
			if problem.Status == http.StatusUnauthorized {
				w.Header().Set("WWW-Authenticate", "Bearer")
			}
			w.Header().Set("Content-Type", "application/problem+json")
			w.WriteHeader(problem.Status)
			_ = json.NewEncoder(w).Encode(problem) // a client that has gone needs no answer
		})
	}
}

func (c *Client) admit(r *http.Request, permissions []string) (string, *view.Problem) {
	scheme, bearer, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "bearer") {
		bearer = ""
	}
	credential := cmp.Or(strings.TrimSpace(bearer), r.Header.Get("X-API-Key"))
	switch {
	case len(r.Header.Values("Authorization")) > 1:
		return "", view.NewProblem(policy.TokenInvalid, "The request has more than one Authorization header.")
	case credential == "":
		return "", view.NewProblem(policy.TokenMissing, "This request needs a bearer token or a client key.")
	}
	ctx, cancel := context.WithTimeout(r.Context(), 5*time.Second)
	defer cancel()
	result, err := c.Check(ctx, view.Check{Token: credential, Permissions: permissions})
	switch {
	case err != nil:
		slog.Error("Gatepost could not check a request", "error", err)
		return "", view.NewProblem(policy.Unavailable, "Authorization is unavailable; try again shortly.")
	case result.Allowed:
		return result.UserID, nil
	case result.Code != policy.InsufficientPermissions:
		return "", view.NewProblem(result.Code, "The credential was not accepted.")
	}
	problem := view.NewProblem(result.Code, "The caller lacks a permission that this request needs.")
	problem.Missing = result.Missing
	return "", problem
}
