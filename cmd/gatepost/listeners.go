package main

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/gatepost-authz/gatepost/admin"
	"github.com/gatepost-authz/gatepost/authz/extauthz"
	"github.com/gatepost-authz/gatepost/authz/forward"
)

// listen opens the listeners before the policy is loaded, so that probes get an answer meanwhile.
func (s *server) listen(group *errgroup.Group) error {
	addresses := []any{"version", currentVersion()}
	open := func(address string, cert *certificate, protocol string, server func(net.Listener, *tls.Config) func() error) error {
		config, err := cert.config(protocol)
		if err != nil {
			return err
		}
		l, err := listen(cert.listener+"-addr", address)
		if err != nil {
			return err
		}
		addresses = append(addresses, cert.listener, l.Addr().String())
		serve := server(l, config)
		group.Go(func() error {
			if err := serve(); !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, grpc.ErrServerStopped) {
				return err
			}
			return nil
		})
		return nil
	}
	f := s.flags
	err := errors.Join(open(f.grpcAddr, &f.grpcTLS, "h2", s.grpcServer), open(f.httpAddr, &f.httpTLS, "http/1.1", s.httpServer))
	if err == nil && !f.checkOnly {
		err = open(f.adminAddr, &f.adminTLS, "http/1.1", s.adminServer)
	}
	if err == nil {
		slog.Info("listening", addresses...)
	}
	return err
}

func (s *server) grpcServer(l net.Listener, config *tls.Config) func() error {
	var options []grpc.ServerOption
	if config != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(config)))
	}
	s.grpc = extauthz.NewServer(s.checker, options...)
	grpc_health_v1.RegisterHealthServer(s.grpc, healthService{readiness: s.state})
	return func() error { return s.grpc.Serve(l) }
}

func (s *server) httpServer(l net.Listener, config *tls.Config) func() error {
	mux := http.NewServeMux()
	s.state.register(mux)
	mux.Handle("GET /metrics", s.metrics.handler())
	if s.flags.pprof {
		mux.HandleFunc("GET /debug/pprof/", pprof.Index)
		mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	}
	return s.serveHTTP(l, config, forward.Handler(s.checker, mux), 30*time.Second)
}

func (s *server) adminServer(l net.Listener, config *tls.Config) func() error {
	c := s.flags.admin.config
	c.Store, c.Checker, c.Decisions, c.Version, c.Loopback = s.store, s.checker, s.decisions, currentVersion(), isLoopback(l)
	s.api = admin.New(c)
	return s.serveHTTP(l, config, s.api, 5*time.Minute) // long enough to apply the largest policy
}

func (s *server) serveHTTP(l net.Listener, config *tls.Config, handler http.Handler, timeout time.Duration) func() error {
	h := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       timeout,
		WriteTimeout:      timeout,
		IdleTimeout:       3 * time.Minute, // longer than a proxy's, so that the proxy is the one to hang up
		MaxHeaderBytes:    256 << 10,
		ErrorLog:          slog.NewLogLogger(slog.Default().Handler(), slog.LevelWarn),
	}
	if s.http = append(s.http, h); config != nil {
		l = tls.NewListener(l, config)
	}
	return func() error { return h.Serve(l) }
}

// drain stops listening and lets the requests in hand finish, for up to ten seconds.
func (s *server) drain() {
	s.state.stopped.Store(true)
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	defer context.AfterFunc(ctx, s.grpc.Stop)()
	var draining sync.WaitGroup
	draining.Go(s.grpc.GracefulStop)
	for _, h := range s.http {
		draining.Go(func() {
			if h.Shutdown(ctx) != nil {
				h.Close()
			}
		})
	}
	draining.Wait()
}
