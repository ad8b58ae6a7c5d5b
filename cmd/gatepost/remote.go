package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatepost-authz/gatepost/admin/client"
	"github.com/gatepost-authz/gatepost/policy"
	"github.com/gatepost-authz/gatepost/policy/view"
)

// A remote is the server that a command works against.
type remote struct {
	server, tenant string
}

func remoteFlags(cmd *cobra.Command) *remote {
	r := &remote{}
	cmd.Flags().StringVar(&r.server, "server", "", "the admin API's `URL` (default: that of the last login, or http://127.0.0.1:9192)")
	cmd.Flags().StringVar(&r.tenant, "tenant", "", "another tenant than the caller's own")
	return r
}

// A savedLogin is what `gatepost login` keeps.
type savedLogin struct {
	Server string `json:"server"`
	Token  string `json:"token"`
}

func loginPath() (string, error) {
	dir, err := os.UserConfigDir()
	return filepath.Join(dir, "gatepost", "login.json"), err
}

func readLogin() (saved savedLogin) {
	if path, err := loginPath(); err == nil {
		data, _ := os.ReadFile(path)     //nolint:gosec // the user's own
		_ = json.Unmarshal(data, &saved) // a missing or damaged file is no login
	}
	return saved
}

// client sends a saved token only to the server that made it.
func (r *remote) client() *client.Client {
	saved := readLogin()
	server := strings.TrimSuffix(strings.TrimSuffix(cmp.Or(r.server, saved.Server, "127.0.0.1:9192"), "/"), "/api/v1")
	if !strings.Contains(server, "://") {
		server = schemeFor(server) + server
	}
	c := &client.Client{Server: server, Tenant: r.tenant, Token: bareToken(os.Getenv("GATEPOST_TOKEN"))}
	if c.Token == "" && saved.Server == server {
		c.Token = saved.Token
	}
	return c
}

// bareToken takes a token as people paste one.
func bareToken(text string) string { return strings.TrimPrefix(strings.TrimSpace(text), "Bearer ") }

// schemeFor lets a credential go in the clear only to loopback, unless the user has written http://.
func schemeFor(server string) string {
	if u, err := url.Parse("//" + server); err == nil && (u.Hostname() == "" || u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback()) {
		return "http://"
	}
	return "https://"
}

// call makes a request such as "GET /policy", showing progress, and words any failure.
func (r *remote) call(ctx context.Context, doing, request string, in, out any) error {
	defer progress(doing)()
	method, path, _ := strings.Cut(request, " ")
	c := r.client()
	return advise(c, c.Do(ctx, method, path, in, out))
}

// advise turns a failure into a line that names the cause and the next step.
func advise(c *client.Client, err error) error {
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return fmt.Errorf("cannot reach %s (%w); check that Gatepost is running, and that --server is its admin address", c.Server, failure.Err)
	}
	problem, ok := errors.AsType[*view.Problem](err)
	if !ok {
		return err
	}
	next, source := "run 'gatepost login' again", "the login"
	if os.Getenv("GATEPOST_TOKEN") != "" {
		next, source = "set a new one, or unset it and run 'gatepost login'", "GATEPOST_TOKEN"
	}
	switch {
	case problem.Code == policy.TokenMissing:
		return fmt.Errorf("not logged in to %s; run 'gatepost login', or set GATEPOST_TOKEN", c.Server)
	case problem.Code == policy.TokenExpired:
		return fmt.Errorf("%s has expired; %s", source, next)
	case problem.Code == policy.TokenInvalid:
		return fmt.Errorf("%s is no longer valid at %s; %s", source, c.Server, next)
	case len(problem.Errors) > 0 && problem.Errors[0].Line > 0:
		fmt.Fprintln(os.Stderr, problem.Detail) // lines of file:line:column
		return errReported
	}
	return fmt.Errorf("%s (%s)", plain(problem.Detail), problem.Code)
}
