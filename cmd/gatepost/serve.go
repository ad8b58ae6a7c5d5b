package main

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/gatepost-authz/gatepost/authz"
	"github.com/gatepost-authz/gatepost/authz/decisionlog"
	"github.com/gatepost-authz/gatepost/authz/extauthz"
	"github.com/gatepost-authz/gatepost/internal/linequeue"
	"github.com/gatepost-authz/gatepost/policy"
	"github.com/gatepost-authz/gatepost/policy/store"
)

type serveFlags struct {
	issuerFlags
	db                            string
	policies                      []string
	grpcAddr, adminAddr, httpAddr string
	checker                       authz.Checker
	decisionLog                   decisionlog.Level
	checkOnly                     bool
	pollInterval                  time.Duration
}

func serveCommand() *cobra.Command {
	f := &serveFlags{decisionLog: decisionlog.Denied}
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Answer a proxy's checks",
		Example: `  gatepost serve --policy policy.yaml --issuer https://idp.example/realms/shop --audience api
  gatepost serve --policy policy.yaml --jwt-secret-file secret.txt --subject-claim id --shadow`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return serve(f) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	dbFlag(cmd, &f.db)
	flags.StringArrayVar(&f.policies, "policy", nil, "a policy `file` to apply and watch; repeat it, one for each tenant")
	f.register(flags)
	flags.StringVar(&f.grpcAddr, "grpc-addr", "127.0.0.1:9191", "`address` of ext_authz and gRPC health; unix:PATH too")
	flags.StringVar(&f.adminAddr, "admin-addr", "127.0.0.1:9192", "`address` of the admin API and console")
	flags.StringVar(&f.httpAddr, "http-addr", "127.0.0.1:9193", "`address` of /healthz, /readyz, /metrics and /forward-auth")
	flags.StringVar(&f.checker.TokenCookie, "token-cookie", "", "the `name` of a cookie that may carry the token")
	flags.BoolVar(&f.checker.CORSPreflight, "cors-preflight", false, "let a CORS preflight through where a route exists for the method it asks about")
	flags.BoolVar(&f.checker.Shadow, "shadow", false, "decide and log, but refuse nothing")
	flags.Var(&f.decisionLog, "decision-log", "decisions to write to standard output: all, denied or off")
	flags.BoolVar(&f.checkOnly, "check-only", false, "open no admin listener and never write to the database")
	flags.DurationVar(&f.pollInterval, "poll-interval", 500*time.Millisecond, "how often to ask the database for other processes' changes")
	return cmd
}

func dbFlag(cmd *cobra.Command, db *string) {
	cmd.Flags().StringVar(db, "db", "gatepost.db", "a SQLite `path`, :memory:, or a postgres:// URL")
}

func (f *serveFlags) check() error {
	switch {
	case f.checkOnly && f.policies != nil:
		return usagef("--check-only never writes, so it cannot apply --policy; give the file to one other process")
	case f.checkOnly && f.db == ":memory:":
		return usagef("--check-only needs a database that another process writes")
	case f.pollInterval <= 0:
		return usagef("--poll-interval must be more than zero")
	}
	return nil
}

func serve(f *serveFlags) error {
	if err := f.check(); err != nil {
		return err
	}
	// Neither a full pipe nor a closed one may stop checks.
	signal.Ignore(syscall.SIGPIPE)
	stdout, stderr := linequeue.New(os.Stdout), linequeue.New(os.Stderr)
	defer stdout.Close()
	defer stderr.Close()
	slog.SetDefault(slog.New(slog.NewTextHandler(stderr, nil)))

	tokens, err := f.verifier()
	if err != nil {
		return err
	}
	defer tokens.Close()
	db, err := store.Open(f.db, store.Options{ReadOnly: f.checkOnly})
	if err != nil {
		return err
	}
	defer db.Close()

	state := &readiness{store: db, tokens: tokens}
	decisions := decisionlog.New(stdout, f.decisionLog)
	checker := &f.checker
	checker.Snapshot, checker.Tokens = state.snapshot, tokens
	checker.Observe = func(r *authz.Request, who policy.Caller, d policy.Decision, start time.Time) {
		decisions.Record(r, &who, &d, start)
	}
	grpcServer := extauthz.NewServer(checker)
	grpc_health_v1.RegisterHealthServer(grpcServer, healthService{readiness: state})
	mux := http.NewServeMux()
	state.register(mux)
	httpServer := newHTTPServer(mux, 30*time.Second)

	stopping, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	group, ctx := errgroup.WithContext(stopping)
	var addresses []any
	for _, s := range []struct {
		name, address string
		serve         func(net.Listener) error
	}{{"grpc", f.grpcAddr, grpcServer.Serve}, {"http", f.httpAddr, httpServer.Serve}} {
		l, err := listen(s.name+"-addr", s.address)
		if err != nil {
			return err
		}
		defer l.Close()
		addresses = append(addresses, s.name, l.Addr().String())
		group.Go(func() error {
			if err := s.serve(l); !errors.Is(err, http.ErrServerClosed) {
				return err
			}
			return nil
		})
	}
	slog.Info("listening", append(addresses, "version", currentVersion())...)
	if checker.Shadow {
		slog.Warn("--shadow is on: every request is let through")
	}
	group.Go(func() error { return keepPolicy(ctx, f, db, state) })
	<-ctx.Done()
	grpcServer.GracefulStop()
	return errors.Join(httpServer.Close(), group.Wait())
}
