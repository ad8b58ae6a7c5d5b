package main

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"os"
	"os/signal"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/gatepost-authz/gatepost/admin"
	"github.com/gatepost-authz/gatepost/authz"
	"github.com/gatepost-authz/gatepost/authz/decisionlog"
	"github.com/gatepost-authz/gatepost/authz/extauthz"
	"github.com/gatepost-authz/gatepost/internal/linequeue"
	"github.com/gatepost-authz/gatepost/policy"
	"github.com/gatepost-authz/gatepost/policy/store"
)

// A server is the parts of `gatepost serve`, wired together.
type server struct {
	flags     *serveFlags
	store     *store.Store
	state     *readiness
	checker   *authz.Checker
	decisions *decisionlog.Log
	metrics   *metrics
	api       *admin.API // nil with --check-only

	grpc *grpc.Server
	http []*http.Server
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

	tokens, err := f.issuers.verifier()
	if err != nil {
		return err
	}
	defer tokens.Close()
	db, err := store.Open(f.db, store.Options{ReadOnly: f.checkOnly})
	if err != nil {
		return err
	}
	defer db.Close()

	s := &server{flags: f, store: db, state: &readiness{store: db, tokens: tokens}, checker: &f.checker, decisions: decisionlog.New(stdout, f.decisionLog)}
	s.metrics = newMetrics(s.state, stdout, stderr)
	s.checker.Snapshot, s.checker.Tokens = s.state.snapshot, tokens
	s.checker.Observe = func(r *authz.Request, who policy.Caller, d policy.Decision, start time.Time) {
		s.metrics.observe(&d, start)
		s.decisions.Record(r, &who, &d, start)
	}
	if s.checker.Shadow {
		slog.Warn("--shadow is on: every request is let through")
	}
	return s.run()
}

func (s *server) run() error {
	signalled, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	group, ctx := errgroup.WithContext(signalled)
	if err := s.listen(group); err != nil {
		return err
	}
	group.Go(func() error { return s.keepPolicy(ctx, tuneCollector()) })
	<-ctx.Done()
	s.grpc.GracefulStop()
	for _, h := range s.http {
		h.Close()
	}
	return group.Wait()
}

// listen opens the listeners before the policy is loaded, so that probes get an answer meanwhile.
func (s *server) listen(group *errgroup.Group) error {
	addresses := []any{"version", currentVersion()}
	open := func(name, address string, server func(net.Listener) func(net.Listener) error) error {
		l, err := listen(name+"-addr", address)
		if err != nil {
			return err
		}
		addresses = append(addresses, name, l.Addr().String())
		serve := server(l)
		group.Go(func() error {
			if err := serve(l); !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, grpc.ErrServerStopped) {
				return err
			}
			return nil
		})
		return nil
	}
	err := errors.Join(open("grpc", s.flags.grpcAddr, s.grpcServer), open("http", s.flags.httpAddr, s.httpServer))
	if err == nil && !s.flags.checkOnly {
		err = open("admin", s.flags.adminAddr, s.adminServer)
	}
	if err == nil {
		slog.Info("listening", addresses...)
	}
	return err
}

func (s *server) grpcServer(net.Listener) func(net.Listener) error {
	s.grpc = extauthz.NewServer(s.checker)
	grpc_health_v1.RegisterHealthServer(s.grpc, healthService{readiness: s.state})
	return s.grpc.Serve
}

func (s *server) httpServer(net.Listener) func(net.Listener) error {
	mux := http.NewServeMux()
	s.state.register(mux)
	mux.Handle("GET /metrics", s.metrics.handler())
	if s.flags.pprof {
		mux.HandleFunc("GET /debug/pprof/", pprof.Index)
		mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	}
	return s.serveHTTP(mux, 30*time.Second)
}

func (s *server) adminServer(l net.Listener) func(net.Listener) error {
	config := s.flags.admin.config
	config.Store, config.Checker, config.Version, config.Loopback = s.store, s.checker, currentVersion(), isLoopback(l)
	config.Decisions = s.decisions
	s.api = admin.New(config)
	return s.serveHTTP(s.api, 5*time.Minute) // long enough to apply the largest policy
}

func (s *server) serveHTTP(handler http.Handler, timeout time.Duration) func(net.Listener) error {
	h := newHTTPServer(handler, timeout)
	s.http = append(s.http, h)
	return h.Serve
}
